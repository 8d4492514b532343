"""A notched Reissner-Mindlin plate in bending: AT1 with bounds, from one energy.

The deflection and the rotation are two fields, and the phase field stands between them.
"""

import firedrake as fd
import numpy as np
from ufl import And, conditional, div, grad, inner, sym

from firedrake_pfspin import CoupledSolver

from .common import BOUNDED, Script, counted, mixed, odd, staggered, turn, unit_bounds


def script(way, parameters, fineness=1.0):
    rows = odd(31 * fineness)
    mesh = fd.RectangleMesh(rows, rows, 100.0, 100.0, quadrilateral=True)
    S, R = fd.FunctionSpace(mesh, "Q", 1), fd.VectorFunctionSpace(mesh, "Q", 1)
    young, nu, thickness, Gc, ell = 7e4, 0.22, 2.0, 8e-3, 7.0
    (x, y), angle, dx = fd.SpatialCoordinate(mesh), fd.Constant(0.0), fd.dx(degree=2)
    notch = conditional(And(x < 25, abs(y - 50) < fd.Constant(60 / rows)), 1, 0)

    def elastic(w, theta, a):
        curvature, shear = sym(grad(theta)), grad(w) - theta
        bending = (1 - nu) * inner(curvature, curvature) + nu * div(theta) ** 2
        bending *= young * thickness**3 / (24 * (1 - nu**2))
        shearing = 5 * young * thickness / (24 * (1 + nu)) * inner(shear, shear)
        return ((1 - a) ** 2 + 1e-6) * bending * dx + shearing * fd.dx(degree=1)

    def surface(a):
        return 3 * Gc * thickness / 8 * (a / ell + ell * inner(grad(a), grad(a))) * dx

    def held(deflections, rotations):
        turned = [
            fd.DirichletBC(rotations, (0, sign * angle), side) for sign, side in ((1, 3), (-1, 4))
        ]
        return [fd.DirichletBC(deflections, 0, (3, 4)), *turned]

    if way == "mixed":
        z = fd.Function(Z := S * S * R)
        z.sub(1).interpolate(notch)
        (w, a, theta), bounds = fd.split(z), unit_bounds(z, 1)
        low, residual = bounds[0].sub(1), fd.derivative(elastic(w, theta, a) + surface(a), z)
        solve = mixed(residual, z, held(Z.sub(0), Z.sub(2)), parameters, bounds)
    else:
        state, a = fd.Function(Z := S * R), fd.Function(S).interpolate(notch)
        bounds = low, _ = a.copy(deepcopy=True), fd.Function(S).assign(1)
        bending = fd.derivative(elastic(*fd.split(state), a), state)
        w, theta = state.subfunctions
        first = fd.NonlinearVariationalProblem(bending, state, held(Z.sub(0), Z.sub(1)))
        second = fd.NonlinearVariationalProblem(
            fd.derivative(elastic(w, theta, a) + surface(a), a), a
        )
        if way == "loop":
            solve = staggered(
                [turn(first), turn(second, BOUNDED | {"snes_atol": 1e-10}, bounds)], a
            )
        else:
            solve = counted(
                CoupledSolver([second, first], solver_parameters=parameters), {a: (low, 1)}
            )

    moment, angles = 1 / angle * elastic(w, theta, a), 5e-4 * np.arange(1, 13)
    unknowns = 2 * S.dim() + R.dim()
    return Script(angle, angles, solve, lambda: low.interpolate(a), moment, surface(a), unknowns)
