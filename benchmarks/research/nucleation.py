"""Surfing with a Drucker-Prager driving force: no energy, 1 is intact, a penalty keeps [0, 1].

The sign of I1 is a quotient and the root of J2 has no guard, so the force is 0/0 at rest.
"""

import firedrake as fd
import numpy as np
from ufl import (
    And,
    Identity,
    atan2,
    cos,
    div,
    grad,
    inner,
    max_value,
    min_value,
    pi,
    sin,
    sqrt,
    sym,
    tr,
)

from firedrake_pfspin import CoupledSolver

from .common import NEWTON, Script, counted, marked, mixed, staggered, turn

E, NU, GC, TENSILE, COMPRESSIVE, ELL = 9800.0, 0.13, 0.091, 27.0, 77.0, 0.2
MU, BULK = E / (2 + 2 * NU), E / (3 - 6 * NU)


def coefficients(h):
    """Of Kumar and Lopez-Pamies's force, for cells of this size."""
    hydrostatic = 2 / 3 * TENSILE * COMPRESSIVE / (COMPRESSIVE - TENSILE)
    w_t, w_h, r3 = TENSILE**2 / (2 * E), hydrostatic**2 / (2 * BULK), 3**0.5
    bias, shape = 1 + 3 * h / (8 * ELL), (TENSILE / hydrostatic + 1 + 2 * r3) / (8 + 3 * r3)
    delta = shape * 3 * GC / (16 * w_t * ELL) / bias**2 + 0.4 / bias
    k1 = delta * GC / (8 * ELL * hydrostatic) - 2 * w_h / (3 * hydrostatic)
    k2 = r3 * (3 * hydrostatic - TENSILE) * delta * GC / (8 * ELL * hydrostatic * TENSILE)
    k2 += 2 * w_h / (r3 * hydrostatic) - 2 * r3 * w_t / TENSILE
    return map(fd.Constant, (delta, k1, k2, 1500 * GC / ELL * max(delta, 1)))


def stress(u):
    return 2 * MU * sym(grad(u)) + E * NU / (1 - NU**2) * div(u) * Identity(2)


def script(way, parameters, fineness=1.0):
    sides = {
        11: lambda x, y: And(y < 1e-8, x > 1),
        12: lambda x, y: And(y < 1e-8, abs(x - 0.95) < 0.25),
    }
    mesh = marked(fd.RectangleMesh(round(56 * fineness), round(21 * fineness), 4.0, 1.5), sides)
    V, W = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "CG", 1)
    dx, (delta, k1, k2, stiffness) = fd.dx(degree=4), coefficients(4 / 56 / fineness)
    tip, (x, _) = fd.Constant(0.0), fd.SpatialCoordinate(mesh)
    radius, angle = sqrt((x - tip) ** 2 + 1.5**2), atan2(1.5, x - tip)
    opening = sqrt(E * GC * radius / (2 * pi)) / (2 * MU) * sin(angle / 2)
    opening *= (3 - NU) / (1 + NU) - cos(angle)

    def equilibrium(u, s, v):
        return s**2 * inner(stress(u), grad(v)) * dx

    def evolution(u, s, q):
        sigma = stress(u)
        psi, trace = inner(sigma, grad(u)) / 2, tr(sigma)
        root, direction = sqrt(inner(sigma, sigma) / 2 - trace**2 / 6), sqrt(trace**2) / trace
        external = s**2 * (k2 * root + k1 * trace) - s * (1 - direction) * psi
        penalty = stiffness * (min_value(s, 0) + max_value(s - 1, 0))
        surface = 3 * delta * GC / 8 * (2 * ELL * inner(grad(s), grad(q)) - q / ELL)
        return ((2 * s * psi + external + penalty) * q + surface) * dx

    def held(U):
        return [
            fd.DirichletBC(U.sub(i), g, side)
            for i, g, side in ((0, 0, 2), (1, 0, 11), (1, opening, 4))
        ]

    def notch(S):
        return [fd.DirichletBC(S, 0, 12), fd.DirichletBC(S, 1, 4)]

    if way == "mixed":
        z = fd.Function(Z := V * W)
        z.sub(1).assign(1)
        (u, s), (v, q), bcs = fd.split(z), fd.TestFunctions(Z), held(Z.sub(0)) + notch(Z.sub(1))
        solve = mixed(equilibrium(u, s, v) + evolution(u, s, q), z, bcs, parameters)
    else:
        u, s = fd.Function(V), fd.Function(W).assign(1)
        first = fd.NonlinearVariationalProblem(equilibrium(u, s, fd.TestFunction(V)), u, held(V))
        second = fd.NonlinearVariationalProblem(evolution(u, s, fd.TestFunction(W)), s, notch(W))
        if way == "loop":
            solve = staggered([turn(first), turn(second, NEWTON)], s)
        else:
            solve = counted(CoupledSolver([second, first], solver_parameters=parameters))

    crack = 3 * GC / 8 * ((1 - s) / ELL + ELL * inner(grad(s), grad(s))) * dx
    force, tips = s**2 * stress(u)[1, 1] / 1.5 * dx, np.linspace(0.6, 2.2, 9)
    return Script(tip, tips, solve, lambda: None, force, crack, V.dim() + W.dim())
