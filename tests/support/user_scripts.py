"""Scripts in the styles of published fracture codes. None uses our `fracture` package.

Each is a function of the solver parameters that returns the force of every load step. With
None, it solves by its own staggered loop instead.
"""

import runpy

import firedrake as fd
import numpy as np
from problems import ROOT


def hybrid_with_history(parameters):
    """The demo: typed weak forms, the phase field first, N and mm."""
    script = runpy.run_path(str(ROOT / "demos" / "from_staggered_loop.py"))
    parts = script["before"]() if parameters is None else script["after"](parameters)
    return np.array(list(script["forces"](*parts)))


def gradient_damage(parameters):
    """As in the gradient-damage codes of Maurini's school: AT1 without dimensions, the derivative
    of an energy, bounds, and a bar that breaks with no notch."""
    mesh = fd.RectangleMesh(30, 4, 1.0, 0.1, diagonal="crossed")
    cell = mesh.ufl_cell()
    element = fd.MixedElement([fd.VectorElement("CG", cell, 1), fd.FiniteElement("CG", cell, 1)])
    space = fd.FunctionSpace(mesh, element)
    lower, upper, state = (fd.Function(space) for _ in range(3))
    lower.sub(0).assign(-1e9), upper.sub(0).assign(1e9), upper.sub(1).assign(1)
    young, nu, ell, t = (fd.Constant(value) for value in (100.0, 0.3, 0.1, 0.0))
    x, _ = fd.SpatialCoordinate(mesh)
    toughness = 1 - 0.1 * fd.exp(-(((x - 0.5) / ell) ** 2))

    def energies(u, alpha):
        eps = fd.sym(fd.grad(u))
        sigma = young / (1 - nu**2) * ((1 - nu) * eps + nu * fd.tr(eps) * fd.Identity(2))
        elastic = ((1 - alpha) ** 2 + 1e-6) / 2 * fd.inner(sigma, eps) * fd.dx
        surface = alpha / ell + ell * fd.dot(fd.grad(alpha), fd.grad(alpha))
        return elastic, 3 / 8 * toughness * surface * fd.dx(degree=2)

    def conditions(displacements, damages):
        held = [fd.DirichletBC(displacements, 0, 1)]
        held.append(fd.DirichletBC(displacements, fd.as_vector([t, 0]), 2))
        return held, [fd.DirichletBC(damages, 0, (1, 2))]

    if parameters is None:
        u, alpha = (fd.Function(part.collapse()) for part in space)
        bounds = fd.Function(alpha.function_space()), fd.Function(alpha.function_space()).assign(1)
        least, bcs = bounds[0], conditions(u.function_space(), alpha.function_space())
        solve = staggered(sum(energies(u, alpha)), u, alpha, bcs, bounds)
    else:
        (u, alpha), least = state.subfunctions, lower.sub(1)
        residual = fd.derivative(sum(energies(*fd.split(state))), state)
        problem = fd.NonlinearVariationalProblem(residual, state, sum(conditions(*space), []))
        solver = fd.NonlinearVariationalSolver(problem, solver_parameters=parameters)

        def solve():
            solver.solve(bounds=(lower, upper))

    forces = []
    for load in np.linspace(0, 0.24, 9):
        t.assign(load)
        solve()
        least.assign(alpha)
        forces.append(2 * fd.assemble(energies(u, alpha)[0]) / max(load, 1e-30))
    return np.array(forces)


def penalised_in_si(parameters):
    """As in codes after Bourdin, and Gerasimov and De Lorenzis: s is 1 in intact material, its
    old value is made first, the equation for s is divided by G_c / l and has the other sign,
    the units are m and Pa, the cells are quadrilaterals, and each step calls `solve`."""
    size, young, toughness, ell = 2e-3, 32e9, 3.0, 2e-4
    mesh = fd.SquareMesh(15, 15, size, quadrilateral=True)
    scalars, vectors = fd.FunctionSpace(mesh, "Q", 1), fd.VectorFunctionSpace(mesh, "Q", 1)
    x, y = fd.SpatialCoordinate(mesh)
    s_old = fd.Function(scalars)
    s_old.interpolate(fd.conditional(fd.And(x < 0.41 * size, abs(y - size / 2) < size / 20), 0, 1))
    lift, dx = fd.Constant(0.0), fd.dx(degree=2)

    def density(u):
        eps = fd.sym(fd.grad(u))
        return young / 2.4 * (fd.inner(eps, eps) + fd.tr(eps) ** 2 / 3)

    def energy(u, s):
        healing = (s - s_old + abs(s - s_old)) / 2
        crack = (1 - s) ** 2 / (4 * ell) + ell * fd.inner(fd.grad(s), fd.grad(s))
        return ((s**2 + 1e-7) * density(u) + toughness * (crack + 1e3 / ell * healing**2)) * dx

    def conditions(space):
        return [fd.DirichletBC(space, 0, 3), fd.DirichletBC(space.sub(1), lift, 4)]

    if parameters is None:
        u, s = fd.Function(vectors), fd.Function(scalars)
        solve = staggered(energy(u, s), u, s, (conditions(vectors), []))
    else:
        w = fd.Function(vectors * scalars)
        (u, s), (v, r) = fd.split(w), fd.TestFunctions(w.function_space())
        residual = fd.derivative(energy(u, s), u, v)
        residual -= ell / toughness * fd.derivative(energy(u, s), s, r)
        u, s = w.subfunctions
        bcs = conditions(w.function_space().sub(0))

        def solve():
            fd.solve(residual == 0, w, bcs=bcs, solver_parameters=parameters)

    s.assign(s_old)
    forces = []
    for load in np.linspace(1.5e-7, 9e-7, 6):
        lift.assign(load)
        solve()
        s_old.interpolate(fd.min_value(s, s_old))
        forces.append(2 * fd.assemble((s**2 + 1e-7) * density(u) * dx) / load)
    return np.array(forces)


def staggered(energy, u, c, bcs, bounds=None):
    options = {"snes_rtol": 1e-9, "snes_atol": 0, "snes_stol": 1e-10}
    kinds = ("ksponly", "vinewtonrsls" if bounds else "newtonls")
    solvers = [
        fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(fd.derivative(energy, field), field, held),
            solver_parameters=options
            | {"snes_type": kind}
            | ({"snes_atol": 1e-12} if bounds else {}),
        )
        for field, held, kind in zip((u, c), bcs, kinds, strict=True)
    ]

    def solve():
        for _ in range(5000):
            previous = c.copy(deepcopy=True)
            solvers[0].solve()
            solvers[1].solve(bounds=bounds)
            if fd.errornorm(previous, c) <= 1e-7 * fd.norm(c):
                return
        raise AssertionError("The staggered loop does not converge.")

    return solve
