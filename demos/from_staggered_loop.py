"""From a staggered loop to a dictionary, in a script without an energy.

    scripts/env python demos/from_staggered_loop.py loop
    scripts/env python demos/from_staggered_loop.py fast

The model is the hybrid one that many FEniCS codes use: typed weak forms, a history field in DG0
and no split in the displacement's equation. A plate with an initial crack is pulled apart.
The loop and every preset print a peak force of 413.8 N, and then a force near zero.
"""

import sys

from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    Identity,
    NonlinearVariationalProblem,
    NonlinearVariationalSolver,
    SpatialCoordinate,
    TestFunction,
    TestFunctions,
    UnitSquareMesh,
    VectorFunctionSpace,
    assemble,
    conditional,
    dev,
    dx,
    errornorm,
    grad,
    inner,
    max_value,
    split,
    sym,
    tr,
)
from firedrake.petsc import PETSc

from firedrake_pfspin import preset

mesh = UnitSquareMesh(25, 25)
P, V = FunctionSpace(mesh, "CG", 1), VectorFunctionSpace(mesh, "CG", 1)
lame_lambda, mu, toughness, length = 121.15e3, 80.77e3, 2.7, 0.08  # N and mm
lift = Constant(0.0)

# The largest driving energy so far. A high one in a row of cells is the initial crack.
x, y = SpatialCoordinate(mesh)
history = Function(FunctionSpace(mesh, "DG", 0))
history.interpolate(conditional(x < 0.48, conditional(abs(y - 0.5) < 0.02, 1e5, 0), 0))


def stress(u):
    return 2 * mu * sym(grad(u)) + lame_lambda * tr(grad(u)) * Identity(2)


def driving_energy(u):
    expansion, shear = max_value(tr(grad(u)), 0), dev(sym(grad(u)))
    return max_value(history, (lame_lambda + mu) / 2 * expansion**2 + mu * inner(shear, shear))


def equilibrium(u, phi, v):
    return ((1 - phi) ** 2 + 1e-7) * inner(stress(u), grad(v)) * dx


def phase_field_equation(u, phi, q):
    crack = toughness * (length * inner(grad(phi), grad(q)) + phi * q / length)
    return (crack - 2 * (1 - phi) * driving_energy(u) * q) * dx


def supports(space):
    return [DirichletBC(space, 0, 3), DirichletBC(space.sub(1), lift, 4)]


def before():
    """Two Functions, two solvers, and a loop that takes turns."""
    phi, u = Function(P), Function(V)
    problems = [
        NonlinearVariationalProblem(equilibrium(u, phi, TestFunction(V)), u, supports(V)),
        NonlinearVariationalProblem(phase_field_equation(u, phi, TestFunction(P)), phi),
    ]
    solvers = [
        NonlinearVariationalSolver(problem, solver_parameters={"snes_type": "ksponly"})
        for problem in problems
    ]

    def solve():
        while True:
            previous = phi.copy(deepcopy=True)
            for solver in solvers:
                solver.solve()
            if errornorm(previous, phi) < 1e-7:
                return

    return phi, u, solve


def after(parameters):
    """One Function for both fields, in any order, the sum of the forms, and a dictionary."""
    z = Function(P * V)
    (phi, u), (q, v) = split(z), TestFunctions(z.function_space())
    residual = equilibrium(u, phi, v) + phase_field_equation(u, phi, q)
    problem = NonlinearVariationalProblem(residual, z, supports(z.function_space().sub(1)))
    return phi, u, NonlinearVariationalSolver(problem, solver_parameters=parameters).solve


def forces(phi, u, solve):
    for step in range(1, 13):
        lift.assign(step * 6e-4)
        solve()
        history.interpolate(driving_energy(u))
        # The work of the stress on u is the force times the lift.
        yield assemble(equilibrium(u, phi, u)) / float(lift)


if __name__ == "__main__":
    method = sys.argv[1] if len(sys.argv) > 1 else "fast"
    phi, u, solve = before() if method == "loop" else after(preset(method))
    for force in forces(phi, u, solve):
        PETSc.Sys.Print(f"lift {float(lift):.4f}  force {force:.1f}")
