"""A metal strip with two dents yields in a shear band between them, and then breaks there.

    scripts/env python demos/ductile_fracture.py fast [coarse]
    scripts/env python demos/ductile_fracture.py loop [coarse]

The model is von Mises plasticity with linear hardening, in plane strain. Elastic and plastic work
above a threshold drive the crack. The script has two problems, as for a staggered loop, and
`CoupledSolver` takes them as they are.
"""

import sys
import time

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin import CoupledSolver, preset

method = sys.argv[1] if len(sys.argv) > 1 else "fast"
columns = 8 if "coarse" in sys.argv else 24
bulk, mu, yielding, hardening = 70e3, 27e3, 300.0, 600.0  # N and mm
threshold, length_scale = 30.0, 0.6

mesh = fd.RectangleMesh(columns, 2 * columns, 10, 20, diagonal="crossed")
x, y = mesh.coordinates.dat.data.T
left, right = (np.exp(-(((y - height) / 1.2) ** 2)) for height in (6.25, 13.75))
x += 1.2 * (left * (1 - x / 10) - right * x / 10)

V, W = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "CG", 1)
u, c, v, q = fd.Function(V), fd.Function(W), fd.TestFunction(V), fd.TestFunction(W)
cells = fd.FunctionSpace(mesh, "DG", 0)
plastic = fd.Function(fd.TensorFunctionSpace(mesh, "DG", 0, shape=(3, 3)))
slip, history = fd.Function(cells), fd.Function(cells)
dx = fd.dx(degree=2)


def strain(u):
    e = fd.sym(fd.grad(u))
    return fd.as_tensor([[e[0, 0], e[0, 1], 0], [e[0, 1], e[1, 1], 0], [0, 0, 0]])


# The radial return, from the state of the last load step.
trial = 2 * mu * (fd.dev(strain(u)) - plastic)
mises = fd.sqrt(1.5 * fd.inner(trial, trial) + 1e-12)
flow = fd.max_value(mises - yielding - hardening * slip, 0) / (3 * mu + hardening)
shear = trial * (1 - 3 * mu * flow / mises)
stress = bulk * fd.div(u) * fd.Identity(3) + shear
work = bulk / 2 * fd.div(u) ** 2 + fd.inner(shear, shear) / (4 * mu)
work += (yielding + hardening * (slip + flow) / 2) * (slip + flow)
drive = fd.max_value(history, 3 * (work / threshold - 1))

lift, degradation = fd.Constant(0.0), (1 - c) ** 2 + 1e-5
bcs = [fd.DirichletBC(V, 0, 3), fd.DirichletBC(V.sub(1), lift, 4)]
equilibrium = degradation * fd.inner(stress, strain(v)) * dx
evolution = ((c - (1 - c) * history) * q + length_scale**2 * fd.inner(fd.grad(c), fd.grad(q))) * dx
problems = [
    fd.NonlinearVariationalProblem(equilibrium, u, bcs),
    fd.NonlinearVariationalProblem(evolution, c),
]

if method == "loop":
    newton = {"snes_linesearch_type": "bisection", "snes_stol": 1e-9, "snes_max_it": 200}
    first = fd.NonlinearVariationalSolver(problems[0], solver_parameters=newton)
    second = fd.NonlinearVariationalSolver(problems[1], solver_parameters={"snes_type": "ksponly"})

    def solve():
        old, previous = history.copy(deepcopy=True), fd.Function(W).assign(1)
        while fd.errornorm(previous, c) > 1e-6:
            previous.assign(c)
            first.solve()
            history.assign(old).interpolate(drive)
            second.solve()
else:
    solve = CoupledSolver(
        problems, follows={history: drive}, solver_parameters=preset(method)
    ).solve

curve, seconds = [], []
for value in np.linspace(0.02, 0.5, 25):
    lift.assign(value)
    start = time.perf_counter()
    solve()
    seconds.append(time.perf_counter() - start)
    force = fd.assemble(degradation * stress[1, 1] * dx) / 20
    curve.append((value, force))
    PETSc.Sys.Print(f"lift {value:.2f}  force {force:.1f}")
    increment = fd.Function(cells).interpolate(flow)
    plastic += fd.Function(plastic.function_space()).interpolate(1.5 * flow * trial / mises)
    slip += increment
PETSc.Sys.Print(f"seconds {sum(seconds[1:]):.2f}")  # the first solve compiles
