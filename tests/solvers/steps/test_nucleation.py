"""A crack that forms far from any other is as narrow as the mesh allows, and in its place."""

import firedrake as fd
import numpy as np
import pytest

from firedrake_pfspin import preset

LENGTH, WIDTH, CELL, WEAKEST = 0.1, 0.25, 1 / 24, 2.9
dx = fd.dx(degree=2)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    "name, intact, notch, flaw",
    [
        ("fast", 0, 0.0, 0.1),
        ("fast", 1, 0.0, 1.0),
        ("fast", 0, WIDTH / 4, 1.0),
        ("fast_amg", 0, 0.0, 0.1),
    ],
)
def test_bar_pulled_past_its_strength_breaks_in_its_weakest_row_of_cells(name, intact, notch, flaw):
    mesh = fd.RectangleMesh(round(8 / CELL), round(WIDTH / CELL), 8, WIDTH)
    x, y = fd.SpatialCoordinate(mesh)
    Z = fd.FunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1)
    z, lower, upper = (fd.Function(Z) for _ in range(3))
    u, phase = fd.split(z)
    c, stretch = intact + (1 - 2 * intact) * phase, fd.Constant(0.0)
    toughness = 1 + fd.Constant(flaw) * (x - WEAKEST) ** 2
    elastic = ((1 - c) ** 2 + 1e-8) * fd.inner(fd.grad(u), fd.grad(u)) / 2
    crack = 3 / 8 * toughness * (c / LENGTH + LENGTH * fd.inner(fd.grad(c), fd.grad(c)))
    bcs = [fd.DirichletBC(Z.sub(0), 0, 1), fd.DirichletBC(Z.sub(0), 8 * stretch, 2)]
    problem = fd.NonlinearVariationalProblem(fd.derivative((elastic + crack) * dx, z), z, bcs)
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=preset(name))

    lower.sub(0).assign(-np.inf), upper.sub(0).assign(np.inf), upper.sub(1).assign(1)
    # The notch is where the bar is too tough for it to grow.
    is_notch = fd.And(abs(x - 7) < CELL / 2, y < fd.Constant(notch) - CELL / 2)
    lower.sub(1).interpolate(fd.conditional(is_notch, 1, 0))
    z.sub(1).assign(intact + lower.sub(1))
    near, state = fd.conditional(x < 6, 1, 0), z.copy(deepcopy=True)
    for overload in (1.06, 1.1, 1.2):
        for share in (0.5, 0.99, overload):
            stretch.assign(share * (3 / 8 / LENGTH) ** 0.5)
            solver.solve(bounds=(lower, upper))
        centre = fd.assemble(near * c * x * dx) / fd.assemble(near * c * dx)
        assert centre == pytest.approx(WEAKEST, abs=CELL)
        # Each row of broken cells adds 3 h / 8 l to the toughness.
        rows = (fd.assemble(near * crack * dx) / WIDTH - 1) / (3 * CELL / 8 / LENGTH)
        assert rows == pytest.approx(1, abs=0.5)
        z.assign(state)
