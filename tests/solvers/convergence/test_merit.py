"""Problems without an objective, and with their fields in either order."""

import firedrake as fd
import pytest
from problems import TIGHT, Coupled, refused, view_of

from firedrake_pfspin import iteration_counts, preset


def antiplane(order, scale=1.0):
    """Two scalar fields, so that only the equations tell which is the phase field."""
    mesh = fd.UnitSquareMesh(12, 12)
    space = fd.FunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1)
    z = fd.Function(space)
    (u, c), (v, w) = fd.split(z)[::order], fd.TestFunctions(space)[::order]
    x, y = fd.SpatialCoordinate(mesh)
    toughness = 1 + 4 * (y - 0.5) ** 2 + x
    damage = toughness * (10 * c * w + fd.inner(fd.grad(c), fd.grad(w)) / 10)
    damage -= (1 - c) * fd.inner(fd.grad(u), fd.grad(u)) * w
    residual = (((1 - c) ** 2 + 1e-6) * fd.inner(fd.grad(u), fd.grad(v)) + scale * damage) * fd.dx
    held = space.sub((0, 1)[::order][0])
    bcs = [fd.DirichletBC(held, 0, 3), fd.DirichletBC(held, 2.5, 4)]
    return fd.NonlinearVariationalProblem(residual, z, bcs), c


@pytest.mark.parametrize("name", ["am_nd", "mspin_direct", "fast"])
def test_order_of_the_fields_changes_only_the_numbers_of_the_blocks(name, tmp_path):
    counts, damage = [], []
    for order, block in ((1, 1), (-1, 0)):
        problem, c = antiplane(order)
        options = {f"fieldsplit_{block}_snes_max_it": 77}
        solver = fd.NonlinearVariationalSolver(problem, solver_parameters=preset(name) | options)
        solver.solve()
        text = view_of(solver, tmp_path)
        assert f"the phase field is block {block}" in text
        assert "iterations=77" in text.split(f"block {block}, fields [{block}]")[1]
        counts.append(iteration_counts(solver).block_linear[::order])
        damage.append(fd.assemble(c * fd.dx))
    assert counts[0] == pytest.approx(counts[1], rel=0.05)
    assert damage[0] == pytest.approx(damage[1], rel=1e-5) and damage[0] > 0.2


def test_phase_field_by_option(tmp_path):
    solver = Coupled().solver(preset("am_nd") | {"snes_fieldsplit_phase_field": 0})
    solver.solve()
    assert "the phase field is block 0" in view_of(solver, tmp_path)
    with refused("must be the block 0 or 1"):
        Coupled().solver(preset("am_nd") | {"snes_fieldsplit_phase_field": 2}).solve()


@pytest.mark.parametrize("name", ["mspin_direct", "newton", "fast"])
def test_factor_on_an_equation_changes_nothing(name):
    results = []
    for scale in (1.0, 1e-7, -1e5):
        problem, c = antiplane(1, fd.Constant(scale))
        parameters = preset(name) | {"snes_scaled_tol": 1e-8}
        solver = fd.NonlinearVariationalSolver(problem, solver_parameters=parameters)
        solver.solve()
        results.append((fd.assemble(c * fd.dx), solver.snes.getIterationNumber()))
    damage, iterations = zip(*results, strict=True)
    assert damage == pytest.approx([damage[0]] * 3, rel=1e-6)
    assert max(iterations) <= 1.25 * min(iterations)


@pytest.mark.parallel([1, 2])
def test_problems_far_from_symmetry_converge_as_fast():
    mesh = fd.UnitSquareMesh(8, 8)
    space = fd.FunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1)
    z = fd.Function(space)
    (a, b), (v, w) = fd.split(z), fd.TestFunctions(space)
    diffusion = fd.inner(fd.grad(z), fd.grad(fd.TestFunction(space))) + (b**3 - 1) * w
    # The convection vanishes at the initial guess.
    for term in (30 * a * a.dx(0) * v - 9 * v + a * w, 15 * (b * v - a * w)):
        for name in ("mspin_direct", "newton", "fast"):
            bcs = [fd.DirichletBC(field, 0, "on_boundary") for field in space]
            problem = fd.NonlinearVariationalProblem((diffusion + term) * fd.dx, z.assign(0), bcs)
            solver = fd.NonlinearVariationalSolver(problem, solver_parameters=preset(name) | TIGHT)
            solver.solve()
            assert not solver.snes.getPythonContext()._merit.descends()
            assert solver.snes.getIterationNumber() < 12
            found = z.copy(deepcopy=True)
            fd.NonlinearVariationalSolver(problem, solver_parameters={"snes_atol": 1e-13}).solve()
            assert fd.errornorm(found, z) < 1e-10


@pytest.mark.parametrize("name", ["am_nd", "mspin_direct", "newton", "fast"])
def test_round_off_in_the_energy_blocks_no_step(name):
    coupled = Coupled()
    coupled.energy += fd.Constant(1e9) * fd.dx(coupled.mesh)
    coupled.solver(preset(name) | TIGHT).solve()
    assert coupled.distance_to_newton() < 1e-9


@pytest.mark.parametrize("name", ["am_nd", "mspin_direct", "newton", "fast"])
def test_objective_with_another_quadrature_than_its_residual(name):
    """UFL estimates a degree for each form, so this happens wherever a script sets none."""
    for sign in (1, -1):
        coupled = Coupled(fd.UnitSquareMesh(3, 3, quadrilateral=True))
        residual = fd.derivative(coupled.energy, coupled.z)
        error = fd.Constant(sign * 1e-4) * coupled.z[2] * fd.dx
        problem = fd.NonlinearVariationalProblem(
            residual, coupled.z, coupled.bcs, objective=coupled.energy + error
        )
        parameters = preset(name) | TIGHT | {"snes_max_it": 50}
        fd.NonlinearVariationalSolver(problem, solver_parameters=parameters).solve()
        assert coupled.residual_norm() < 1e-10


def test_work_along_a_step_is_the_change_in_a_quartic_energy():
    coupled = Coupled()
    solver = coupled.solver("fast", objective=False)
    solver.solve()
    merit, before = solver.snes.getPythonContext()._merit, fd.assemble(coupled.energy)
    start = merit.problem.point
    merit.problem.move(3 * start.x)
    assert merit.rise(start) == pytest.approx(fd.assemble(coupled.energy) - before, rel=1e-10)
