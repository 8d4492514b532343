"""A plain Firedrake script with its own fracture energy. Only the dictionary knows the plugin.

    scripts/env python demos/notched_plate.py mspin
    scripts/env mpiexec -n 2 python demos/notched_plate.py fast

A square plate is weakened along half of its middle line, and pulled until the crack runs.
Every preset prints a peak force of 0.4803 kN, and then a force near zero.
docs/notched-plate.md goes through it step by step.
"""

import sys

from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    NonlinearVariationalProblem,
    NonlinearVariationalSolver,
    SpatialCoordinate,
    UnitSquareMesh,
    VectorFunctionSpace,
    assemble,
    conditional,
    derivative,
    dx,
    grad,
    inner,
    max_value,
    min_value,
    split,
    sym,
    tr,
)
from firedrake.petsc import PETSc

from firedrake_pfspin import preset

mesh = UnitSquareMesh(40, 40, quadrilateral=True)
V, W = VectorFunctionSpace(mesh, "CG", 1), FunctionSpace(mesh, "CG", 1)
Z = V * W
z = Function(Z)
u, c = split(z)

# The largest damage so far. It starts with the notch: one row of broken cells.
x, y = SpatialCoordinate(mesh)
c_old = Function(W).interpolate(conditional(x < 0.51, conditional(abs(y - 0.51) < 0.02, 1, 0), 0))
z.subfunctions[1].assign(c_old)

# AT2 without a split, and a penalty against healing. Units are mm and kN.
lame_lambda, mu, toughness, length = 121.15, 80.77, 2.7e-3, 0.05
strain = sym(grad(u))
elastic = ((1 - c) ** 2 + 1e-8) * (lame_lambda / 2 * tr(strain) ** 2 + mu * inner(strain, strain))
crack = toughness / 2 * (c**2 / length + length * inner(grad(c), grad(c)))
penalty = 1e4 * toughness / length / 2 * min_value(c - c_old, 0) ** 2
energy = (elastic + crack + penalty) * dx(degree=2)

lift = Constant(0.0)
bcs = [DirichletBC(Z.sub(0), 0, 3), DirichletBC(Z.sub(0).sub(1), lift, 4)]
problem = NonlinearVariationalProblem(derivative(energy, z), z, bcs, objective=energy)

# This is the only line that changes between methods.
parameters = preset(sys.argv[1] if len(sys.argv) > 1 else "fast")
solver = NonlinearVariationalSolver(problem, solver_parameters=parameters)

curve = []
for step in range(1, 17):
    lift.assign(step * 5e-4)
    solver.solve()
    c_old.interpolate(max_value(c_old, c))
    # The elastic energy is quadratic in the lift, so it is half of force times lift.
    force = 2 * assemble(elastic * dx(degree=2)) / float(lift)
    curve.append((float(lift), force))
    iterations = solver.snes.getIterationNumber()
    PETSc.Sys.Print(f"lift {float(lift):.4f}  force {force:.4f}  iterations {iterations}")
