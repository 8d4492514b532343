"""Nearly incompressible neo-Hookean rubber: Taylor-Hood for u and p, AT1 with bounds."""

import firedrake as fd
import numpy as np
from ufl import And, Identity, det, diff, grad, inner, ln, variable

from firedrake_pfspin import CoupledSolver

from .common import BOUNDED, NEWTON, Script, counted, marked, mixed, staggered, turn, unit_bounds


def script(way, parameters, fineness=1.0):
    mesh = fd.RectangleMesh(round(26 * fineness), round(13 * fineness), 2.0, 1.0)
    mesh = marked(mesh, {11: lambda x, y: And(y < 1e-8, x > 0.6)})
    V, W = fd.VectorFunctionSpace(mesh, "CG", 2), fd.FunctionSpace(mesh, "CG", 1)
    dx, lift = fd.dx(degree=4), fd.Constant(0.0)
    mu, bulk, Gc, ell = 1.0, 1e3, 0.02, 0.16

    def stored(F, p, d):
        shear = ((1 - d) ** 2 + 5e-5) * mu / 2 * (inner(F, F) - 2 - 2 * ln(det(F)))
        return shear - (1 - d) ** 3 * p * (det(F) - 1) - p**2 / (2 * bulk)

    def surface(d):
        return 3 * Gc / 8 * (d / ell + ell * inner(grad(d), grad(d))) * dx

    def energy(u, p, d):
        return stored(Identity(2) + grad(u), p, d) * dx + surface(d)

    def held(U):
        return [
            fd.DirichletBC(U.sub(i), g, side)
            for i, g, side in ((1, 0, 11), (0, 0, 4), (1, lift, 4))
        ]

    if way == "mixed":
        z = fd.Function(Z := V * W * W)
        (u, p, d), bounds = fd.split(z), unit_bounds(z, 2)
        low, bcs = bounds[0].sub(2), [*held(Z.sub(0)), fd.DirichletBC(Z.sub(2), 0, 4)]
        solve = mixed(fd.derivative(energy(u, p, d), z), z, bcs, parameters, bounds)
    else:
        w, d = fd.Function(Z := V * W), fd.Function(W)
        (u, p), intact = fd.split(w), fd.DirichletBC(W, 0, 4)
        bounds = low, _ = fd.Function(W), fd.Function(W).assign(1)
        first = fd.NonlinearVariationalProblem(fd.derivative(energy(u, p, d), w), w, held(Z.sub(0)))
        second = fd.NonlinearVariationalProblem(fd.derivative(energy(u, p, d), d), d, intact)
        if way == "loop":
            solve = staggered([turn(first, NEWTON), turn(second, BOUNDED, bounds)], d)
        else:
            solve = counted(
                CoupledSolver([first, second], solver_parameters=parameters), {d: bounds}
            )

    F = variable(Identity(2) + grad(u))
    force, lifts = diff(stored(F, p, d), F)[1, 1] * dx, 0.012 * np.arange(1, 10)
    unknowns = V.dim() + 2 * W.dim()
    return Script(lift, lifts, solve, lambda: low.interpolate(d), force, surface(d), unknowns)
