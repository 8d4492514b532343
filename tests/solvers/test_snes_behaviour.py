"""The solvers behave as any SNES does."""

import gc
import weakref

import firedrake as fd
import numpy as np
import pytest
from firedrake.petsc import PETSc
from problems import TIGHT, Coupled, view_of

from firedrake_pfspin import iteration_counts, preset, preset_names

METHODS = ["am_nd", "aspin_direct", "mspin", "fast"]


@pytest.mark.parallel([1, 2])
def test_every_preset_finds_newtons_solution_with_and_without_an_objective():
    for name in preset_names():
        for objective in (True, False):
            coupled = Coupled()
            coupled.z.subfunctions[0].interpolate(
                fd.as_vector([0, fd.SpatialCoordinate(coupled.mesh)[1] / 2])
            )
            coupled.solver(name, objective).solve()
            assert coupled.residual_norm() < (1e-4 if name == "am_st" else 3e-6), name
            assert coupled.distance_to_newton() < 1e-4, name


@pytest.mark.parametrize(
    "name, cls",
    [
        ("mspin", "MSPIN"),
        ("aspin", "SPIN"),
        ("am_ink", "AlternateMinimization"),
        ("fast", "TrustRegionSPIN"),
    ],
)
def test_the_class_name_alone_gives_the_presets_settings(name, cls):
    bare = Coupled().solver({"snes_type": "python", "snes_python_type": f"firedrake_pfspin.{cls}"})
    full = Coupled().solver(name)
    for solver in (bare, full):
        solver.solve()
    assert bare.snes.getTolerances() == full.snes.getTolerances()
    assert iteration_counts(bare) == iteration_counts(full)


@pytest.mark.parametrize("name", METHODS)
def test_monitors_reasons_and_history(name, capfd):
    options = dict.fromkeys(["snes_monitor", "snes_converged_reason", "fieldsplit_1_snes_monitor"])
    coupled, seen = Coupled(), []
    solver = coupled.solver(preset(name) | options)
    solver.snes.setConvergenceHistory()
    solver.snes.setMonitor(lambda snes, i, norm: seen.append((i, norm, coupled.residual_norm())))
    solver.solve()
    iterations, norms, true_norms = zip(*seen, strict=True)
    assert iterations == tuple(range(solver.snes.getIterationNumber() + 1))
    assert norms == pytest.approx(true_norms, abs=1e-13)
    assert tuple(solver.snes.getConvergenceHistory()[0]) == norms
    lines = capfd.readouterr().out.splitlines()
    assert sum(line.startswith("  0 SNES Function norm") for line in lines) == 1
    assert any(line.startswith("    0 SNES Function norm") for line in lines)
    assert "converged due to CONVERGED_FNORM" in lines[-1]


@pytest.mark.parametrize("name", METHODS)
def test_watching_the_blocks_does_not_change_the_iterates(name):
    plain, watched = Coupled(), Coupled()
    plain.solver(name).solve()
    watched.solver(preset(name) | {"fieldsplit_snes_converged_reason": None}).solve()
    for field, other in zip(plain.z.dat.data_ro, watched.z.dat.data_ro, strict=True):
        assert np.array_equal(field, other)


@pytest.mark.parametrize("name", METHODS)
def test_max_it_and_a_stall_and_nan_are_divergence(name):
    with pytest.raises(fd.ConvergenceError, match="DIVERGED_MAX_IT"):
        Coupled().solver(preset(name) | {"snes_max_it": 1}).solve()
    unreachable = {"snes_rtol": 0, "snes_atol": 0, "snes_stol": 0}
    with pytest.raises(fd.ConvergenceError, match="DIVERGED_LOCAL_MIN"):
        Coupled().solver(preset(name) | unreachable).solve()
    coupled = Coupled()
    coupled.source.assign(np.nan)
    with pytest.raises(fd.ConvergenceError, match="NANORINF"):
        coupled.solver(name).solve()


def test_iterates_that_go_in_a_circle_are_divergence():
    """Taking turns sets c to 1, 0, 1, and so on."""
    space = fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1)
    z = fd.Function(space * space)
    (u, c), (v, w) = fd.split(z), fd.TestFunctions(z.function_space())
    problem = fd.NonlinearVariationalProblem(((u - c) * v + (c + u - 1) * w) * fd.dx, z)
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=preset("am_nd"))
    with pytest.raises(fd.ConvergenceError, match="DIVERGED_LOCAL_MIN"):
        solver.solve()
    assert solver.snes.getIterationNumber() < 100


@pytest.mark.parametrize("name", ["am_nd", "am_st", "mspin_direct"])
def test_blocks_that_do_nothing_are_not_convergence(name):
    with pytest.raises(fd.ConvergenceError):
        Coupled().solver(preset(name) | {"fieldsplit_snes_max_it": 0}).solve()


def test_only_am_st_stops_on_the_change_in_the_phase_field():
    loose, strict = (Coupled().solver(preset(name) | TIGHT) for name in ("am_st", "am_nd"))
    for solver in (loose, strict):
        solver.solve()
    assert loose.snes.getFunctionNorm() > 1e3 * strict.snes.getFunctionNorm()


@pytest.mark.parametrize(
    "objective, merit", [(True, "by the energy"), (False, "by the residual's work")]
)
def test_view_says_what_judges_a_step(objective, merit, tmp_path):
    solver = Coupled().solver("mspin", objective)
    solver.solve()
    text = view_of(solver, tmp_path)
    assert merit in text and "BoomerAMG" in text and "fieldsplit_1_" in text


def test_log_events():
    PETSc.Log.begin()
    event = PETSc.Log.Event("SPINStep")
    before, solver = event.getPerfInfo()["count"], Coupled().solver("mspin_direct")
    solver.solve()
    assert event.getPerfInfo()["count"] - before == solver.snes.getIterationNumber()


def test_spin_assembles_a_block_once_for_each_point():
    PETSc.Log.begin()
    event = PETSc.Log.Event("PFSplitJacobian")
    before, solver = event.getPerfInfo()["count"], Coupled().solver("aspin_direct")
    solver.solve()
    counts = iteration_counts(solver)
    # The first Newton step of each block shares its matrix with the global step.
    assert event.getPerfInfo()["count"] - before == sum(counts.block_nonlinear) + counts.nonlinear


def test_block_options_by_name_number_and_command_line(tmp_path):
    database = PETSc.Options()
    database["mine_fieldsplit_1_ksp_type"] = "tfqmr"
    before = database.getAll()
    options = {"fieldsplit_pc_type": "jacobi", "fieldsplit_motion_pc_type": "hypre"}
    solver = Coupled(names=("motion", "damage")).solver(
        preset("am_nd") | options, options_prefix="mine"
    )
    solver.solve()
    assert database.getAll() == before
    del database["mine_fieldsplit_1_ksp_type"]
    first, second = view_of(solver, tmp_path).split("block 1,")
    assert "type: hypre" in first and "type: bcgs" in first  # not a single V-cycle
    assert "type: jacobi" in second and "type: tfqmr" in second


@pytest.mark.parametrize(
    "options", [{"fieldsplit_snes_linesearch_type": "bt"}, {"fieldsplit_0_snes_type": "newtontr"}]
)
def test_a_block_takes_petscs_own_methods(options, tmp_path):
    coupled = Coupled()
    solver = coupled.solver(preset("am_nd") | options)
    solver.solve()
    assert "type: newton" in view_of(solver, tmp_path)
    assert min(iteration_counts(solver).block_linear) > 0
    assert coupled.residual_norm() < 3e-6


@pytest.mark.parametrize("name", [*METHODS, "am_anderson"])
def test_boundary_values_change_in_every_way(name):
    coupled = Coupled()
    solver, lift = coupled.solver(preset(name) | TIGHT), fd.Constant(0.2)
    x, _ = fd.SpatialCoordinate(coupled.mesh)
    changes = [
        (lambda: coupled.pull.set_value(lift), 0.2),
        (lambda: lift.assign(0.3), 0.3),
        (lambda: setattr(coupled.pull, "function_arg", 2 * lift * x), 0.6),
        (lambda: lift.assign(0.1), 0.2),
        (coupled.pull.homogenize, 0.0),
        (coupled.pull.restore, 0.1),
    ]
    for change, corner in changes:
        change()
        solver.solve()
        at_corner = coupled.mesh.coordinates.dat.data_ro.sum(axis=1).argmax()
        assert coupled.z.subfunctions[0].dat.data_ro[at_corner, 1] == pytest.approx(corner)
        assert coupled.residual_norm() < 1e-10


@pytest.mark.parametrize("name", ["mspin", "am_anderson"])
def test_two_solvers_take_turns_and_count_their_own_last_solve(name):
    one = Coupled()
    other = Coupled(one.mesh)
    other.source.assign(3)
    solvers = [one.solver(name), other.solver(name)]
    counts = []
    for coupled, solver in [*zip((one, other), solvers, strict=True)] * 2:
        coupled.z.assign(0)
        solver.solve()
        assert coupled.residual_norm() < 3e-6
        counts.append(iteration_counts(solver))
    assert counts[:2] == counts[2:]
    assert min(counts[0].block_nonlinear) >= counts[0].nonlinear > 1


def test_a_dropped_solver_is_freed():
    solver = Coupled().solver("mspin")
    solver.solve()
    problem = weakref.ref(solver.snes.getPythonContext()._problem)
    del solver
    for _ in range(3):
        gc.collect()
        PETSc.garbage_cleanup(fd.COMM_WORLD)
    assert problem() is None


def test_presets_are_new_dictionaries():
    preset("mspin").clear()
    assert preset("mspin")["snes_python_type"] == "firedrake_pfspin.MSPIN"


def block_solvers(solver):
    ksps = [block.linear.ksp for block in solver.snes.getPythonContext()._blocks]
    return [(ksp.getType(), ksp.getPC().getType()) for ksp in ksps]


@pytest.mark.parametrize("name", ["am_ink", "am_nk", "aspin", "mspin"])
def test_am_and_spin_are_tuned_alike_unless_hypre_is_asked_for(name, tmp_path):
    tuned, papers = (
        Coupled().solver(preset(name) | o) for o in ({}, {"fieldsplit_pc_type": "hypre"})
    )
    for solver in (tuned, papers):
        solver.solve()
    assert block_solvers(tuned) == [("cg", "hypre"), ("cg", "sor")]
    assert block_solvers(papers) == [("bcgs", "hypre")] * 2
    assert "HMIS" in view_of(tuned, tmp_path) and "HMIS" not in view_of(papers, tmp_path)


def test_multigrid_takes_over_a_second_block_that_is_a_laplacian():
    coupled = Coupled(fd.UnitSquareMesh(1500, 1))
    solver = coupled.solver("am_nk")
    solver.solve()
    assert block_solvers(solver)[1] == ("cg", "hypre") and coupled.residual_norm() < 1e-4


def test_atol_that_is_given_counts_even_at_petscs_default():
    solver = Coupled().solver(preset("fast") | {"snes_rtol": 1e-12, "snes_atol": 1e-50})
    norms = []
    solver.snes.setMonitor(lambda snes, iteration, norm: norms.append(norm))
    solver.solve()
    assert norms[-1] <= 1e-12 * norms[0]


@pytest.mark.parametrize("name", METHODS)
def test_dropped_solver_frees_its_problem_without_a_collection(name):
    problem = Coupled()
    solver = problem.solver(name)
    gc.disable()
    try:
        solver.solve()
        matrices = weakref.ref(solver.snes.getPythonContext()._problem.matrices)
        del solver
        assert matrices() is None
    finally:
        gc.enable()
