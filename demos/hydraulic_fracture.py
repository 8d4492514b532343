"""Fluid is pumped into a crack in rock. Its pressure is one unknown, in the Real space.

    scripts/env python demos/hydraulic_fracture.py fast [coarse]

The fluid has no viscosity, so the pressure is the multiplier of the crack's volume V. By Sneddon's
opening and Griffith's criterion, a growing crack has the pressure (2 E' Gc² / (π V))^(1/3).
"""

import sys

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin import preset

method = sys.argv[1] if len(sys.argv) > 1 else "fast"
length_scale = 0.1 if "coarse" in sys.argv else 0.04  # the crack's first half-length is 1
modulus, poisson, toughness, h = 100.0, 0.25, 1.0, length_scale / 2  # E' is the modulus


def graded(start, end):
    """Even cells, and then ever larger ones, to a far boundary."""
    even = np.arange(start, end, h)
    return np.append(even, even[-1] + np.cumsum(np.geomspace(h, 12, 24)))


upper_half = graded(h / 2, 3 * length_scale)
mesh = fd.TensorRectangleMesh(graded(0, 2.6), [*-upper_half[::-1], *upper_half], quadrilateral=True)
W = fd.FunctionSpace(mesh, "CG", 1)
Z = fd.VectorFunctionSpace(mesh, "CG", 1) * W * fd.FunctionSpace(mesh, "R", 0)
z, volume = fd.Function(Z), fd.Constant(0.0)
u, c, p = fd.split(z)
x, y = fd.SpatialCoordinate(mesh)
dx = fd.dx(mesh, degree=2)

strain, mu = fd.sym(fd.grad(u)), modulus * (1 - poisson) / 2
stored = mu * (fd.inner(strain, strain) + poisson / (1 - 2 * poisson) * fd.tr(strain) ** 2)
surface = 3 / 8 * (c / length_scale + length_scale * fd.inner(fd.grad(c), fd.grad(c)))
# The crack's volume is the integral of -u · ∇c. The mesh has half of it.
fluid = p * (fd.inner(u, fd.grad(c)) + volume / 2 / fd.assemble(1 * dx))
lagrangian = (((1 - c) ** 2 + 1e-8) * stored + toughness * surface + fluid) * dx

lower, upper = fd.Function(Z).assign(-np.inf), fd.Function(Z).assign(np.inf)
lower.sub(1).interpolate(fd.conditional(fd.And(x < 1.001, abs(y) < h), 1, 0))
upper.sub(1).assign(1)
bcs = [fd.DirichletBC(Z.sub(0), 0, (2, 3, 4)), fd.DirichletBC(Z.sub(0).sub(0), 0, 1)]
problem = fd.NonlinearVariationalProblem(fd.derivative(lagrangian, z), z, bcs)
parameters = {"mat_type": "nest"} | preset(method)  # only the preset newton lacks it
solver = fd.NonlinearVariationalSolver(problem, solver_parameters=parameters)


def sneddon(volume):
    """The pressure of the first crack, or that of a growing one."""
    effective = toughness * (1 + 3 / 8 * h / length_scale)  # a whole row of cells breaks
    growing = (2 * modulus * effective**2 / (np.pi * volume)) ** (1 / 3)
    return np.minimum(volume * modulus / (2 * np.pi), growing)


curve = []
for value in np.linspace(0.1, 1.2, 12):
    volume.assign(value)
    solver.solve(bounds=(lower, upper))
    lower.sub(1).assign(z.sub(1))
    pressure, expected = float(z.subfunctions[2]), sneddon(value)
    curve.append((value, pressure, expected))
    PETSc.Sys.Print(f"volume {value:.1f}  pressure {pressure:.3f}  expected {expected:.3f}")
