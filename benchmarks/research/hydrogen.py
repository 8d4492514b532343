"""Hydrogen diffuses towards the tension at a notch, and lowers the toughness: three problems.

The units are N, mm and parts per million.
"""

import firedrake as fd
import numpy as np
from ufl import And, Identity, conditional, div, dot, grad, inner, sym

from firedrake_pfspin import CoupledSolver

from .common import BOUNDED, Script, counted, mixed, odd, staggered, turn, unit_bounds


def script(way, parameters, fineness=1.0):
    rows = odd(31 * fineness)
    mesh = fd.UnitSquareMesh(rows, rows)
    V, W = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "CG", 1)
    lam, mu, Gc, ell, diffusion, attraction = 121e3, 81e3, 2.7, 0.07, 0.02, 8e-4
    (x, y), lift, dx = fd.SpatialCoordinate(mesh), fd.Constant(0.0), fd.dx(degree=2)
    notch = conditional(And(x < 0.3, abs(y - 0.5) < fd.Constant(0.6 / rows)), 1, 0)
    before = fd.Function(W).assign(0.1)

    def stress(u):
        return 2 * mu * sym(grad(u)) + lam * div(u) * Identity(2)

    def equilibrium(u, d, v):
        return ((1 - d) ** 2 + 1e-6) * inner(stress(u), grad(v)) * dx

    def transport(u, d, C, r):
        # The gradient of the mean stress, of which only the damage's part is left in a cell.
        drift = attraction * (lam + 2 * mu / 3) * div(u) * grad((1 - d) ** 2)
        return ((C - before) * r + diffusion * dot(grad(C) - C * drift, grad(r))) * dx

    def evolution(u, d, C, q):
        toughness = Gc * (1 - 0.89 * C / (C + 0.5))
        resistance = 3 * toughness / 8 * (q / ell + 2 * ell * dot(grad(d), grad(q)))
        return (resistance - (1 - d) * inner(stress(u), grad(u)) * q) * dx

    def held(U):
        return [fd.DirichletBC(U, 0, 3), fd.DirichletBC(U.sub(1), lift, 4)]

    if way == "mixed":
        z = fd.Function(Z := W * V * W)
        z.sub(0).interpolate(notch), z.sub(2).assign(before)
        (d, u, C), (q, v, r), bounds = fd.split(z), fd.TestFunctions(Z), unit_bounds(z, 0)
        residual = equilibrium(u, d, v) + transport(u, d, C, r) + evolution(u, d, C, q)
        low, bcs = bounds[0].sub(0), [*held(Z.sub(1)), fd.DirichletBC(Z.sub(2), 1, 1)]
        solve = mixed(residual, z, bcs, parameters, bounds)
    else:
        u, d, C = fd.Function(V), fd.Function(W).interpolate(notch), before.copy(deepcopy=True)
        bounds = low, _ = d.copy(deepcopy=True), fd.Function(W).assign(1)
        v, q = fd.TestFunction(V), fd.TestFunction(W)
        problems = [
            fd.NonlinearVariationalProblem(equilibrium(u, d, v), u, held(V)),
            fd.NonlinearVariationalProblem(transport(u, d, C, q), C, fd.DirichletBC(W, 1, 1)),
            fd.NonlinearVariationalProblem(evolution(u, d, C, q), d),
        ]
        if way == "loop":
            last = turn(problems[2], BOUNDED | {"snes_atol": 1e-10}, bounds)
            solve = staggered([*map(turn, problems[:2]), last], d)
        else:
            solve = counted(CoupledSolver(problems, solver_parameters=parameters), {d: bounds})

    def update():
        low.interpolate(d), before.interpolate(C)

    crack = 3 * Gc / 8 * (d / ell + ell * dot(grad(d), grad(d))) * dx
    force, lifts = (1 - d) ** 2 * stress(u)[1, 1] * dx, 4e-4 * np.arange(1, 15)
    return Script(lift, lifts, solve, update, force, crack, V.dim() + 2 * W.dim())
