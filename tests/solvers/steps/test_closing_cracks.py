"""Under a split, a node inside a broken zone is stiff or limp by the sign of its strain."""

import firedrake as fd
import pytest

from firedrake_pfspin import iteration_counts, preset


def solve_with_a_wide_crack(name):
    mesh, ell, toughness = fd.BoxMesh(10, 10, 4, 1, 1, 0.4), 0.2, 2.7e-3
    space = fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1)
    z, (x, y, _) = fd.Function(space), fd.SpatialCoordinate(mesh)
    u, c = fd.split(z)
    z.sub(1).interpolate(fd.conditional(fd.And(x < 0.51, abs(y - 0.55) < 0.16), 1, 0))
    strain, old = fd.sym(fd.grad(u)), z.sub(1).copy(deepcopy=True)
    degraded = 87 * fd.max_value(fd.div(u), 0) ** 2 + 80 * fd.inner(fd.dev(strain), fd.dev(strain))
    elastic = ((1 - c) ** 2 + 1e-12) * degraded + 87 * fd.min_value(fd.div(u), 0) ** 2
    crack = c**2 / ell + ell * fd.grad(c) ** 2 + 1e4 / ell * fd.min_value(c - old, 0) ** 2
    energy = (elastic + toughness / 2 * crack) * fd.dx(degree=2)
    bcs = [fd.DirichletBC(space.sub(0), 0, 3), fd.DirichletBC(space.sub(0).sub(1), 1e-3, 4)]
    problem = fd.NonlinearVariationalProblem(fd.derivative(energy, z), z, bcs)
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=preset(name))
    solver.solve()
    return fd.assemble(elastic * fd.dx(degree=2)), iteration_counts(solver).nonlinear


def test_fast_does_not_crawl_in_a_wide_crack():
    (energy, iterations), (expected, _) = map(solve_with_a_wide_crack, ("fast", "am_nd"))
    assert energy == pytest.approx(expected, rel=1e-4) and iterations < 15
