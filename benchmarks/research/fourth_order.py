"""Tearing in antiplane shear with Borden's fourth-order crack, by a C0 interior penalty.

Both fields are quadratic scalars, 1 is intact, and a history field keeps the crack.
"""

import firedrake as fd
import numpy as np
from ufl import And, avg, conditional, div, dot, grad, jump, max_value

from firedrake_pfspin import CoupledSolver

from .common import Script, counted, marked, mixed, staggered, turn


def script(way, parameters, fineness=1.0):
    rows = 2 * round(9 * fineness)
    halves = {11: lambda x, y: And(x < 1e-8, y < 0.44), 12: lambda x, y: And(x < 1e-8, y > 0.56)}
    mesh = marked(fd.RectangleMesh(round(1.5 * rows), rows, 1.5, 1.0), halves)
    P, points = fd.FunctionSpace(mesh, "CG", 2), fd.FunctionSpace(mesh, "Quadrature", 4)
    (x, y), n, h = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh), fd.Constant(1 / rows)
    dx, dS, pull, ell = fd.dx(degree=4), fd.dS(degree=2), fd.Constant(0.0), 0.04
    history = fd.Function(points)
    history.interpolate(conditional(And(x < 0.3, abs(y - 0.5) < 0.02), 1e3, 0))

    def largest_energy(w):
        return max_value(history, dot(grad(w), grad(w)) / 2)

    def equilibrium(w, s, v):
        return (s**2 + 1e-6) * dot(grad(w), grad(v)) * dx

    def smoothness(s, q):
        kinks = 8 / h * jump(grad(s), n) * jump(grad(q), n)
        kinks -= avg(div(grad(s))) * jump(grad(q), n) + avg(div(grad(q))) * jump(grad(s), n)
        cells = ell * dot(grad(s), grad(q)) + ell**3 / 2 * div(grad(s)) * div(grad(q))
        return cells * dx + ell**3 / 2 * kinks * dS

    def evolution(w, s, q):
        return (2 * s * largest_energy(w) - (1 - s) / (2 * ell)) * q * dx + smoothness(s, q)

    def held(U):
        return [fd.DirichletBC(U, -pull, 11), fd.DirichletBC(U, pull, 12)]

    if way == "mixed":
        z = fd.Function(Z := P * P)
        z.sub(0).assign(1)
        (s, w), (q, v) = fd.split(z), fd.TestFunctions(Z)
        solve = mixed(equilibrium(w, s, v) + evolution(w, s, q), z, held(Z.sub(1)), parameters)
    else:
        w, s, v = fd.Function(P), fd.Function(P).assign(1), fd.TestFunction(P)
        first = fd.NonlinearVariationalProblem(equilibrium(w, s, v), w, held(P))
        second = fd.NonlinearVariationalProblem(evolution(w, s, v), s)
        if way == "loop":
            solve = staggered([turn(second), turn(first)], s, w)
        else:
            solve = counted(CoupledSolver([second, first], solver_parameters=parameters))

    def update():
        history.interpolate(largest_energy(w))

    crack = (1 - s) ** 2 / (4 * ell) * dx + 0.5 * smoothness(s, s)
    force, pulls = 0.5 / pull * equilibrium(w, s, w), 0.2 * np.arange(1, 10)
    return Script(pull, pulls, solve, update, force, crack, 2 * P.dim())
