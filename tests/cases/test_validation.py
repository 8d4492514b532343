"""The longer checks against independent results. Run them with `pytest -m slow`."""

import numpy as np
import pytest
from problems import built_in, column, crack_points, shell, solved

from firedrake_pfspin.cases import load_case
from firedrake_pfspin.results import measuring
from firedrake_pfspin.results.storage import read_table

pytestmark = pytest.mark.slow

# From the solver logs of Tao Jin's Phasefield_L-BFGS_monolithic_solver, at l = 0.0075.
JIN_STIFFNESS, JIN_TENSION_PEAK, JIN_BENDING_PEAK = 134.4, 0.7565, 0.0382


@pytest.mark.parametrize("cells", ["triangle", "quadrilateral"])
def test_tension_matches_jin(cells):
    rows, _ = solved(built_in("tension", 0.0075, mesh={"cells": cells}))
    stiffness = np.interp(0.001, column(rows, "load"), column(rows, "reaction")) / 0.001
    print(f"stiffness {stiffness:.2f}, peak {measuring.peak_force(rows):.4f}")
    assert stiffness == pytest.approx(JIN_STIFFNESS, rel=0.01)
    assert measuring.peak_force(rows) == pytest.approx(JIN_TENSION_PEAK, rel=0.04)


def test_bending_matches_jin():
    changes = {"material": {"toughness": 5e-4}, "schedule": {"loads": 0.052, "steps": 52}}
    rows, _ = solved(built_in("bending", 0.0075, **changes))
    print(f"peak {measuring.peak_force(rows):.5f}")
    assert measuring.peak_force(rows) == pytest.approx(JIN_BENDING_PEAK, rel=0.05)


def test_l_panel_follows_winklers_path_at_the_papers_length_scale():
    x, y = crack_points(solved(built_in("l-panel", 2.0), "fast_amg")[1]).T
    assert x.min() < 60 and x.max() < 255
    assert y[x < 100].min() > 275 and y[x < 100].max() < 325


def test_notched_beam_reaches_the_second_hole_at_the_papers_length_scale():
    points = crack_points(solved(built_in("notched-beam", 0.06))[1])
    assert np.linalg.norm(points - (6, 4.75), axis=1).min() < 0.26
    assert np.linalg.norm(points - (6, 2.75), axis=1).min() > 0.4


@pytest.mark.parametrize("name", ["tension", "bending"])
def test_the_papers_methods_agree_at_the_default_size(name):
    case = load_case(name)
    reference, _ = solved(case, "am_nd")
    for solver in (
        "am_nk",
        "am_ink",
        "am_st",
        "am_anderson",
        "aspin",
        "mspin",
        "aspin_direct",
        "mspin_direct",
    ):
        rows, _ = solved(case, solver)
        agreement = measuring.agreement(rows, reference)
        assert abs(agreement.peak_gap) < 0.01 and abs(agreement.energy_gap) < 0.04, solver
        if name == "bending" and "spin" in solver:
            assert (
                measuring.total(rows, "iterations") <= measuring.total(reference, "iterations") / 3
            )


def test_tension_3d_breaks_on_two_ranks_with_hypre(tmp_path):
    shell("pfspin", "run", "tension-3d", "--solver", "fast_amg", "--output", tmp_path, ranks=2)
    forces = column(read_table(tmp_path / "history.csv"), "reaction")
    assert forces[-1] < 0.1 * forces.max()
