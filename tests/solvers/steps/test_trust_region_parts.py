"""Each part of `fast` that only saves work does save it."""

import firedrake as fd
import numpy as np
import pytest
from problems import Coupled, built_in, solved, stepper_for, tiny_tension

from firedrake_pfspin.results import measuring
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
