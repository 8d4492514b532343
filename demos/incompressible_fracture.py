"""A thick rubber block with a cut is stretched between sliding grips until it tears.

    scripts/env python demos/incompressible_fracture.py fast [coarse]

In plane strain, incompressibility is a constraint, so the displacement and a pressure form a
saddle, on Taylor-Hood elements. The solver finds that by itself. The cut runs once the energy that
the block stores per length, its height times W, is the toughness, as Rivlin and Thomas showed.
"""

import sys

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy.optimize import brentq

from firedrake_pfspin import preset

method = sys.argv[1] if len(sys.argv) > 1 else "fast"
rows = 15 if "coarse" in sys.argv else 31
length_scale, toughness, bulk = 2 / rows, 0.1, 1e4  # the height and the shear modulus are 1
mesh = fd.RectangleMesh(3 * rows, rows, 3, 1, quadrilateral=True)
W = fd.FunctionSpace(mesh, "CG", 1)
Z = fd.VectorFunctionSpace(mesh, "CG", 2) * W * W
z = fd.Function(Z)
u, p, c = fd.split(z)
x, y = fd.SpatialCoordinate(mesh)
dx = fd.dx(degree=4)

# The constraint fades faster than the stiffness, so that a crack can open.
deformation = fd.Identity(2) + fd.grad(u)
area = fd.det(deformation)
stored = (fd.inner(deformation, deformation) - 2) / 2 - fd.ln(area)
constraint = (1 - c) ** 3 * p * (area - 1) + p**2 / (2 * bulk)
surface = 3 / 8 * (c / length_scale + length_scale * fd.inner(fd.grad(c), fd.grad(c)))
lagrangian = (((1 - c) ** 2 + 1e-6) * stored - constraint + toughness * surface) * dx

lower, upper = fd.Function(Z).assign(-np.inf), fd.Function(Z).assign(np.inf)
cut = fd.conditional(fd.And(x < 1.01, abs(y - 0.5) < 0.6 / rows), 1, 0)
lower.sub(2).interpolate(cut)
upper.sub(2).assign(1)
lift, U = fd.Constant(0.0), Z.sub(0)
bcs = [fd.DirichletBC(U.sub(1), 0, 3), fd.DirichletBC(U.sub(1), lift, 4)]
bcs += [fd.DirichletBC(U.sub(0), 0, 2)]
problem = fd.NonlinearVariationalProblem(fd.derivative(lagrangian, z), z, bcs)
solver = fd.NonlinearVariationalSolver(problem, solver_parameters=preset(method))
ahead = fd.PointEvaluator(mesh, [(1.6, 0.5)])

for stretch in [1.05, 1.1, 1.15, *np.arange(1.2, 1.5, 0.005)]:
    before = z.copy(deepcopy=True)
    lift.assign(stretch - 1)
    solver.solve(bounds=(lower, upper))
    lower.sub(2).assign(z.sub(2))
    if ahead.evaluate(z.subfunctions[2])[0] > 0.9:
        break

# A crack breaks a whole row of cells, which adds to its toughness.
effective = toughness * (1 + 3 / 8 / (rows * length_scale))
expected = brentq(lambda s: (s**2 + s**-2 - 2) / 2 - effective, 1, 10)
PETSc.Sys.Print(f"tears at the stretch {stretch:.3f}  expected {expected:.3f}")
