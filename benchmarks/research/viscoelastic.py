"""A standard linear solid in m, Pa and s, which is sheared until it cracks.

Both problems are linear, and each reads a copy of the other's answer or a history field, which the
loop refreshes. The phase field's equation is divided by G_c / l.
"""

import firedrake as fd
import numpy as np
from ufl import And, Identity, conditional, dev, dot, grad, inner, lhs, max_value, rhs, sym, tr

from firedrake_pfspin import CoupledSolver

from .common import Script, counted, mixed, odd, staggered, turn


def script(way, parameters, fineness=1.0):
    size, cells = 0.02, odd(35 * fineness)
    mesh = fd.SquareMesh(cells, cells, size, diagonal="left")
    V, W = fd.VectorFunctionSpace(mesh, "Lagrange", 1), fd.FunctionSpace(mesh, "Lagrange", 1)
    bulk, relaxed, viscous, Gc, ell, kept = 3e9, 8e8, 6e8, 400.0, size / 18, np.exp(-0.3)
    (x, y), slide, dx = fd.SpatialCoordinate(mesh), fd.Constant(0.0), fd.dx
    creep = fd.Function(fd.TensorFunctionSpace(mesh, "DG", 0))
    history = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    is_notch = And(x < size / 2, abs(y - size / 2) < fd.Constant(size / cells / 2))
    history.interpolate(conditional(is_notch, 500 * Gc / ell, 0))

    def springs(u):
        shear = dev(sym(grad(u)))
        return tr(grad(u)), shear, kept * (shear - creep)

    def stress(u):
        swelling, shear, lagging = springs(u)
        return bulk * swelling * Identity(2) + 2 * relaxed * shear + 2 * viscous * lagging

    def largest_energy(u):
        swelling, shear, lagging = springs(u)
        psi = bulk / 2 * max_value(swelling, 0) ** 2 + relaxed * inner(shear, shear)
        return max_value(history, psi + viscous * inner(lagging, lagging))

    def equilibrium(u, phi, v):
        return ((1 - phi) ** 2 + 1e-6) * inner(stress(u), grad(v)) * dx

    def evolution(H, phi, q):
        return (ell**2 * dot(grad(phi), grad(q)) + (phi - 2 * ell / Gc * H * (1 - phi)) * q) * dx

    def held(U):
        return [fd.DirichletBC(U, (0, 0), 3), fd.DirichletBC(U, fd.as_vector([slide, slide]), 4)]

    if way == "mixed":
        z = fd.Function(Z := W * V)
        (phi, u), (q, v) = fd.split(z), fd.TestFunctions(Z)
        residual = equilibrium(u, phi, v) + evolution(largest_energy(u), phi, q)
        solve = mixed(residual, z, held(Z.sub(1)), parameters)
    else:
        u, phi, phi_copy = fd.Function(V), fd.Function(W), fd.Function(W)
        H = fd.Function(history.function_space())
        first = equilibrium(fd.TrialFunction(V), phi_copy, fd.TestFunction(V))
        second = evolution(H, fd.TrialFunction(W), fd.TestFunction(W))
        problems = [
            fd.LinearVariationalProblem(lhs(first), rhs(first), u, held(V)),
            fd.LinearVariationalProblem(lhs(second), rhs(second), phi),
        ]
        if way == "loop":
            energy = fd.interpolate(largest_energy(u), H.function_space())
            turns = [turn(problems[0]), lambda: fd.assemble(energy, tensor=H), turn(problems[1])]
            solve = staggered([*turns, lambda: phi_copy.assign(phi)], phi)
        else:
            follows = {H: largest_energy(u), phi_copy: phi}
            solve = counted(CoupledSolver(problems, follows=follows, solver_parameters=parameters))

    def update():
        history.interpolate(largest_energy(u))
        _, shear, lagging = springs(u)
        creep.interpolate(shear - lagging)

    crack = Gc / 2 * (phi**2 / ell + ell * dot(grad(phi), grad(phi))) * dx
    force, slides = ((1 - phi) ** 2 + 1e-6) * stress(u)[1, 1] / size * dx, 1e-5 * np.arange(1, 16)
    return Script(slide, slides, solve, update, force, crack, V.dim() + W.dim())
