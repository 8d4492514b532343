"""Surfing with a discontinuous displacement, a Crouzeix-Raviart phase field, AT1 and bounds.

The interior penalty is the unsymmetric one.
"""

import firedrake as fd
import numpy as np
from ufl import (
    And,
    Identity,
    as_vector,
    atan2,
    avg,
    conditional,
    cos,
    div,
    grad,
    inner,
    jump,
    pi,
    sin,
    sqrt,
    sym,
)

from firedrake_pfspin import CoupledSolver

from .common import BOUNDED, Script, counted, mixed, odd, staggered, turn, unit_bounds


def script(way, parameters, fineness=1.0):
    mesh = fd.RectangleMesh(round(28 * fineness), odd(11 * fineness), 2.5, 1.0)
    V, W = fd.VectorFunctionSpace(mesh, "DG", 1), fd.FunctionSpace(mesh, "CR", 1)
    (x, y), tip, n = fd.SpatialCoordinate(mesh), fd.Constant(0.0), fd.FacetNormal(mesh)
    dx, dS, ds = fd.dx(degree=2), fd.dS(degree=2), fd.ds((2, 3, 4), degree=2)
    lam, mu, Gc, ell, h = 0.33, 0.385, 1.0, 0.15, fd.Constant(0.09 / fineness)
    notch = conditional(And(x < 0.5, abs(y - 0.5) < 0.55 * h), 1, 0)
    radius, angle = sqrt((x - tip) ** 2 + (y - 0.5) ** 2), atan2(y - 0.5, x - tip)
    far = 1.15 * sqrt(radius / (2 * pi)) / (2 * mu) * (2.077 - cos(angle))
    far *= as_vector([cos(angle / 2), sin(angle / 2)])

    def stress(u):
        return 2 * mu * sym(grad(u)) + lam * div(u) * Identity(2)

    def equilibrium(u, d, v):
        g = (1 - d) ** 2 + 1e-6
        weight = 2 * g("+") * g("-") / (g("+") + g("-"))
        across = inner(jump(u), avg(stress(v)) * n("+")) - inner(jump(v), avg(stress(u)) * n("+"))
        outer = inner(u - far, stress(v) * n) - inner(v, stress(u) * n)
        return (
            g * inner(stress(u), grad(v)) * dx
            + weight * (across + 4 * mu / h * inner(jump(u), jump(v))) * dS
            + g * (outer + 4 * mu / h * inner(u - far, v)) * ds
        )

    def evolution(u, d, q):
        resistance = 3 * Gc / 8 * (q / ell + 2 * ell * inner(grad(d), grad(q)))
        return (resistance - (1 - d) * inner(stress(u), grad(u)) * q) * dx

    if way == "mixed":
        z = fd.Function(V * W)
        z.sub(1).interpolate(notch)
        (u, d), (v, q), bounds = fd.split(z), fd.TestFunctions(V * W), unit_bounds(z, 1)
        low, intact = bounds[0].sub(1), fd.DirichletBC(z.function_space().sub(1), 0, (2, 3, 4))
        solve = mixed(equilibrium(u, d, v) + evolution(u, d, q), z, intact, parameters, bounds)
    else:
        u, d = fd.Function(V), fd.Function(W).interpolate(notch)
        bounds = low, _ = d.copy(deepcopy=True), fd.Function(W).assign(1)
        intact = fd.DirichletBC(W, 0, (2, 3, 4))
        first = fd.NonlinearVariationalProblem(equilibrium(u, d, fd.TestFunction(V)), u)
        second = fd.NonlinearVariationalProblem(evolution(u, d, fd.TestFunction(W)), d, intact)
        if way == "loop":
            solve = staggered(
                [turn(first), turn(second, BOUNDED | {"snes_atol": 1e-10}, bounds)], d
            )
        else:
            solve = counted(
                CoupledSolver([first, second], solver_parameters=parameters), {d: bounds}
            )

    crack = 3 * Gc / 8 * (d / ell + ell * inner(grad(d), grad(d))) * dx
    force, tips = (1 - d) ** 2 * stress(u)[1, 1] * dx, np.linspace(0.3, 1.2, 7)
    return Script(tip, tips, solve, lambda: low.interpolate(d), force, crack, V.dim() + W.dim())
