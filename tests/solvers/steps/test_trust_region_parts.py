"""Each part of `fast` that only saves work does save it."""

import firedrake as fd
import numpy as np
import pytest
from problems import Coupled, built_in, solved, stepper_for, tiny_tension

from firedrake_pfspin import preset
from firedrake_pfspin.cases.results import measuring
from firedrake_pfspin.solvers.linear.lag import Lag
from firedrake_pfspin.solvers.steps.truncated_cg import Leg, step_within


def test_predictor_saves_iterations():
    case = built_in("tension", 0.08, 40, mesh={"size": 0.2}, schedule={"loads": 0.004})
    on, off = (solved(case, snes_trspin_predictor=value)[0] for value in (True, False))
    assert measuring.total(on, "iterations") < 0.6 * measuring.total(off, "iterations")


def test_lagged_factor_is_renewed_but_not_every_time():
    fd.PETSc.Log.begin()
    event = fd.PETSc.Log.Event("PFSplitFactorise")
    before = event.getPerfInfo()["count"]
    iterations = measuring.total(list(stepper_for(tiny_tension()).steps()), "iterations")
    assert 2 < event.getPerfInfo()["count"] - before < iterations


def test_one_hard_solve_does_not_keep_a_preconditioner_for_ever():
    block = fd.PETSc.Mat().createDense(1, array=np.ones(1), comm=fd.COMM_SELF)
    lag = Lag(patience=8)
    lag.copy = block.duplicate()
    lag.follow(block)
    block.scale(2)
    lag.count(400)
    lag.count(100)
    lag.follow(block)
    assert lag.copy[0, 0] == 2


def test_weak_multigrid_is_cut_short_and_still_converges():
    coupled = Coupled(fd.UnitSquareMesh(16, 16))
    weak = {"fieldsplit_0_ksp_rtol": 1e-30, "fieldsplit_0_pc_hypre_boomeramg_relax_weight_all": 0.5}
    solver = coupled.solver(preset("fast_amg") | weak)
    solver.solve()
    assert solver.snes.getPythonContext()._blocks[0].linear.ksp.getIterationNumber() == 40
    assert coupled.distance_to_newton() < 1e-6


def test_step_ends_where_the_phase_field_reaches_the_radius():
    solver = Coupled().solver("fast")
    solver.solve()
    problem = solver.snes.getPythonContext()._problem
    direction = np.full_like(problem.x, 9.0)
    direction[problem.slices[1]] = -1
    path = [Leg(direction, 0.2), Leg(direction, 0.4)]
    for radius, length, is_limited in ((0.5, 0.5, True), (0.7, 0.6, False)):
        step, limited = step_within(problem, path, radius)
        assert step == pytest.approx(length * direction) and limited == is_limited
