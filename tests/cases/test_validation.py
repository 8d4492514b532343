"""The longer checks against independent results. Run them with `pytest -m slow`."""

import meshio
import numpy as np
import pytest
from problems import built_in, column, crack_points, shell, solved

from firedrake_pfspin.cases import load_case, run_case
from firedrake_pfspin.cases.results import measuring
from firedrake_pfspin.cases.results.folder import frame_files
from firedrake_pfspin.cases.results.storage import read_table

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


@pytest.mark.parametrize(("split", "lowest"), [(None, 25 - 7.5), ("spectral", 25)])
def test_winklers_panel_has_the_measured_peak_and_crack(split, lowest):
    rows, specimen = solved(load_case("winkler").updated({"model": {"split": split}}))
    # A cohesive crack ends in a long process zone, which is not yet fully broken.
    is_cracked = specimen.z.subfunctions[1].dat.data_ro > 0.5
    x, y = specimen.mesh.coordinates.dat.data_ro[is_cracked].T
    end = y[x < x.min() + 10].mean() - 250
    print(f"peak {100 * measuring.peak_force(rows):.0f} N, to x = {x.min():.0f}, {end:.0f} above")
    assert 100 * measuring.peak_force(rows) == pytest.approx(7219, rel=0.05) and lowest < end < 75


def test_crack_runs_into_the_plates_hole_and_starts_again(tmp_path):
    rows = run_case(load_case("plate-with-hole"), tmp_path, quiet=True)
    loads, forces = column(rows, "load"), column(rows, "reaction")
    peaks = [(forces * stage).argmax() for stage in (loads < 0.8, loads > 0.8)]
    print(*(f"{forces[peak]:.0f} N at {loads[peak]:.3f} mm" for peak in peaks), sep=", ")
    assert forces[peaks[0] : peaks[1]].min() < forces[peaks[1]] / 2 > 2 * forces[-1]
    frame = meshio.read(list(frame_files(tmp_path).values())[-1])
    x, y, _ = frame.points[frame.point_data["phase_field"].ravel() > 0.95].T
    at_hole = x[np.hypot(x - 36.5, y - 51) < 10.1]
    # At the last load the second crack is at x = 60, and the plate ends at 65.
    assert at_hole.min() < 36.5 < 45 < at_hole.max() and x.max() > 55
