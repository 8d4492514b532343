"""A crack driven by the injected volume. Its uniform pressure is one unknown number.

The loop scales a solve at unit pressure to the volume. Otherwise the pressure is in the Real space.
"""

import firedrake as fd
import numpy as np
from ufl import And, conditional, div, grad, inner, sym

from firedrake_pfspin import CoupledSolver

from .common import BOUNDED, Script, counted, mixed, odd, staggered, turn, unit_bounds


def script(way, parameters, fineness=1.0):
    mesh = fd.RectangleMesh(round(44 * fineness), odd(29 * fineness), 2.2, 1.45)
    V, W = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "CG", 1)
    R, dx = fd.FunctionSpace(mesh, "R", 0), fd.dx(mesh, degree=2)
    (x, y), volume = fd.SpatialCoordinate(mesh), fd.Constant(0.0)
    lam, mu, Gc, ell, area = 0.577, 0.385, 1.0, 0.1, 2.2 * 1.45
    notch = conditional(And(x < 0.31, abs(y - 0.725) < fd.Constant(0.03 / fineness)), 1, 0)

    def surface(d):
        return 3 * Gc / 8 * (d / ell + ell * inner(grad(d), grad(d))) * dx

    def energy(u, d, p):
        psi = lam / 2 * div(u) ** 2 + mu * inner(sym(grad(u)), sym(grad(u)))
        fluid = p * (inner(u, grad(d)) + volume / area)
        return (((1 - d) ** 2 + 1e-6) * psi + fluid) * dx + surface(d)

    def held(U):
        return [fd.DirichletBC(U, 0, (2, 3, 4)), fd.DirichletBC(U.sub(0), 0, 1)]

    if way == "mixed":
        z = fd.Function(V * W * R)
        z.sub(1).interpolate(notch)
        (u, d, p), bounds = fd.split(z), unit_bounds(z, 1)
        low, bcs = bounds[0].sub(1), held(z.function_space().sub(0))
        solve = mixed(fd.derivative(energy(u, d, p), z), z, bcs, parameters, bounds)
    else:
        w, d = fd.Function(V if way == "loop" else V * R), fd.Function(W).interpolate(notch)
        u, p = (w, fd.Constant(0.0)) if way == "loop" else fd.split(w)
        bounds = low, _ = d.copy(deepcopy=True), fd.Function(W).assign(1)
        bcs = held(V if way == "loop" else w.function_space().sub(0))
        first = fd.NonlinearVariationalProblem(fd.derivative(energy(u, d, p), w), w, bcs)
        second = fd.NonlinearVariationalProblem(fd.derivative(energy(u, d, p), d), d)
        if way == "loop":
            at_unit_pressure = turn(first)

            def inflate():
                p.assign(1)
                at_unit_pressure()
                p.assign(float(volume) / fd.assemble(-inner(u, grad(d)) * dx))
                u.assign(float(p) * u)

            solve = staggered([inflate, turn(second, BOUNDED | {"snes_atol": 1e-10}, bounds)], d)
        else:
            solve = counted(
                CoupledSolver([first, second], solver_parameters=parameters), {d: bounds}
            )

    volumes, unknowns = 0.2 * np.arange(1, 9), V.dim() + W.dim() + 1
    return Script(
        volume, volumes, solve, lambda: low.interpolate(d), p / area * dx, surface(d), unknowns
    )
