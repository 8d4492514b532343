"""Saturated rock is pulled apart while it drains, in m, MPa and s: Biot's model in three problems.

The loop needs the fixed-stress term to converge. Damage raises the permeability.
"""

import firedrake as fd
import numpy as np
from ufl import And, Identity, conditional, div, dot, grad, inner, max_value, sym

from firedrake_pfspin import CoupledSolver

from .common import Script, counted, mixed, odd, staggered, turn


def script(way, parameters, fineness=1.0):
    rows = odd(25 * fineness)
    mesh = fd.RectangleMesh(round(40 * fineness), rows, 4.0, 2.5, quadrilateral=True)
    V, W = fd.VectorFunctionSpace(mesh, "Q", 1), fd.FunctionSpace(mesh, "Q", 1)
    lam, mu, biot, storage, Gc, ell = 4e3, 6e3, 0.8, 3e-5, 2e-4, 0.2
    (x, y), lift, dx = fd.SpatialCoordinate(mesh), fd.Constant(0.0), fd.dx(degree=2)
    is_notch = And(x < 0.6, abs(y - 1.25) < fd.Constant(1.25 / rows))
    points = fd.FunctionSpace(mesh, "Quadrature", 2)
    history = fd.Function(points).interpolate(conditional(is_notch, 200 * Gc / ell, 0))
    u_old, p_old = fd.Function(V), fd.Function(W)

    def effective_stress(u):
        return 2 * mu * sym(grad(u)) + lam * div(u) * Identity(2)

    def largest_energy(u):
        return max_value(history, inner(effective_stress(u), grad(u)) / 2)

    def kept(d):
        return (1 - d) ** 2 + 1e-6

    def stress(u, p, d):
        return kept(d) * (effective_stress(u) - biot * p * Identity(2))

    def momentum(u, p, d, v):
        return inner(stress(u, p, d), grad(v)) * dx

    def mass(u, p, d, r):
        content = storage * (p - p_old) + kept(d) * biot * div(u - u_old)
        return (content * r + (2e-6 + 2e-3 * d**8) * dot(grad(p), grad(r))) * dx

    def damage(H, d, q):
        return (Gc * ell * dot(grad(d), grad(q)) + (Gc / ell * d - 2 * (1 - d) * H) * q) * dx

    def held(U):
        return [fd.DirichletBC(U, 0, 3), fd.DirichletBC(U.sub(1), lift, 4)]

    if way == "mixed":
        z = fd.Function(Z := W * W * V)
        (p, d, u), (r, q, v) = fd.split(z), fd.TestFunctions(Z)
        residual = momentum(u, p, d, v) + mass(u, p, d, r) + damage(largest_energy(u), d, q)
        solve = mixed(residual, z, [*held(Z.sub(2)), fd.DirichletBC(Z.sub(0), 0, 1)], parameters)
    else:
        u, p, d, p_last, H = map(fd.Function, (V, W, W, W, points))
        v, r = fd.TestFunction(V), fd.TestFunction(W)
        fixed_stress = kept(d) * biot**2 / (lam + mu) * (p - p_last) * r * dx
        problems = [
            fd.NonlinearVariationalProblem(damage(H, d, r), d),
            fd.NonlinearVariationalProblem(
                mass(u, p, d, r) + fixed_stress, p, fd.DirichletBC(W, 0, 1)
            ),
            fd.NonlinearVariationalProblem(momentum(u, p, d, v), u, held(V)),
        ]
        if way == "loop":
            energy = fd.interpolate(largest_energy(u), points)
            refresh = [lambda: fd.assemble(energy, tensor=H), lambda: p_last.assign(p)]
            solve = staggered([*refresh, *map(turn, problems)], d, p)
        else:
            follows = {H: largest_energy(u), p_last: p}
            solve = counted(CoupledSolver(problems, follows=follows, solver_parameters=parameters))

    def update():
        for old, new in ((history, largest_energy(u)), (u_old, u), (p_old, p)):
            old.interpolate(new)

    crack = Gc / 2 * (d**2 / ell + ell * dot(grad(d), grad(d))) * dx
    force, lifts = stress(u, p, d)[1, 1] / 2.5 * dx, 4e-5 * np.arange(1, 13)
    return Script(lift, lifts, solve, update, force, crack, V.dim() + 2 * W.dim())
