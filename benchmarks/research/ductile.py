"""J2 plasticity with its state in quadrature spaces. All stress work drives the crack; 1 is intact.

In one more way, "increments", the mixed unknown is the load step's increment.
"""

import firedrake as fd
import numpy as np
from ufl import And, Identity, as_tensor, conditional, dev, div, grad, inner, max_value, sqrt, sym

from firedrake_pfspin import CoupledSolver

from .common import NEWTON, Script, counted, mixed, staggered, turn

BULK, MU, YIELDING, HARDENING, GC, ELL, DRAG, STEP = 58e3, 27e3, 200.0, 5e3, 1.0, 0.04, 0.05, 1.5e-3


def strain(u):
    e = sym(grad(u))
    return as_tensor([[e[0, 0], e[0, 1], 0], [e[0, 1], e[1, 1], 0], [0, 0, 0]])


def script(way, parameters, fineness=1.0):
    mesh = fd.UnitSquareMesh(round(24 * fineness), round(24 * fineness), diagonal="crossed")
    V, W = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "CG", 1)
    point = fd.FiniteElement("Quadrature", mesh.ufl_cell(), 1, quad_scheme="default")
    Q, T = (
        fd.FunctionSpace(mesh, point),
        fd.FunctionSpace(mesh, fd.TensorElement(point, shape=(3, 3))),
    )
    dq, dx = fd.dx(degree=1), fd.dx(degree=2)
    lift, (x, y) = fd.Constant(0.0), fd.SpatialCoordinate(mesh)
    plastic, old_stress, hardened = fd.Function(T), fd.Function(T), fd.Function(Q)
    H = fd.Function(Q).interpolate(conditional(And(x < 0.4, abs(y - 0.52) < 0.022), 1e4, 0))
    u_old, s_old = fd.Function(V), fd.Function(W).assign(1)

    def radial_return(u):
        trial = 2 * MU * (dev(strain(u)) - plastic)
        size = sqrt(inner(trial, trial) + 1e-12)
        excess = size - sqrt(2 / 3) * (YIELDING + HARDENING * hardened)
        slip = max_value(excess, 0) / (2 * MU + 2 * HARDENING / 3)
        return BULK * div(u) * Identity(3) + trial * (1 - 2 * MU * slip / size), slip, trial / size

    def drive(u):
        return H + max_value(inner(radial_return(u)[0] + old_stress, strain(u - u_old)) / 2, 0)

    def equilibrium(u, s, v):
        return (s**2 + 1e-4) * inner(radial_return(u)[0], strain(v)) * dq

    def evolution(u, s, q):
        surface = GC * (2 * ELL * inner(grad(s), grad(q)) - (1 - s) * q / (2 * ELL))
        return 2 * s * drive(u) * q * dq + (surface + DRAG * (s - s_old) * q) * dx

    def held(U, value=lift):
        return [fd.DirichletBC(U, 0, 3), fd.DirichletBC(U.sub(1), value, 4)]

    z = fd.Function(V * W)
    if way in ("mixed", "increments"):
        (u, s), (v, q), U = fd.split(z), fd.TestFunctions(V * W), z.function_space().sub(0)
        if way == "mixed":
            z.sub(1).assign(1)
        u, s, bcs = (u, s, held(U)) if way == "mixed" else (u_old + u, s_old + s, held(U, STEP))
        solve = mixed(equilibrium(u, s, v) + evolution(u, s, q), z, bcs, parameters)
    else:
        u, s = fd.Function(V), fd.Function(W).assign(1)
        first = fd.NonlinearVariationalProblem(equilibrium(u, s, fd.TestFunction(V)), u, held(V))
        second = fd.NonlinearVariationalProblem(evolution(u, s, fd.TestFunction(W)), s)
        turn(second)()
        if way == "loop":
            search = NEWTON | {"snes_linesearch_type": "bisection"}
            solve = staggered([turn(first, search), turn(second)], s)
        else:
            solve = counted(CoupledSolver([first, second], solver_parameters=parameters))

    def update():
        sigma, slip, normal = radial_return(u)
        news = {H: drive(u), old_stress: sigma, plastic: plastic + slip * normal}
        news |= {hardened: hardened + sqrt(2 / 3) * slip, u_old: u, s_old: s}
        values = {f: fd.Function(f.function_space()).interpolate(new) for f, new in news.items()}
        for f, value in values.items():
            f.assign(value)
        if way == "increments":
            z.assign(0)

    crack = GC * ((1 - s) ** 2 / (4 * ELL) + ELL * inner(grad(s), grad(s))) * dx
    force = (s**2 + 1e-4) * radial_return(u)[0][1, 1] * dq
    return Script(lift, STEP * np.arange(1, 11), solve, update, force, crack, V.dim() + W.dim())
