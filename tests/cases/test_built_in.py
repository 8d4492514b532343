"""Coarse runs of the built-in cases."""

import numpy as np
import pytest
from problems import built_in, column, crack_points, solved

from firedrake_pfspin.cases.results import measuring

CELLS = pytest.mark.parametrize("cells", ["triangle", "quadrilateral"])


@CELLS
def test_tension_breaks_straight_within_one_step(cells):
    rows, specimen = solved(built_in("tension", 0.04, 13, mesh={"cells": cells, "size": 0.1}))
    forces, (x, y) = column(rows, "reaction"), crack_points(specimen).T
    assert forces[0] / rows[0]["load"] == pytest.approx(134.4, rel=0.015)  # Jin
    assert forces[forces.argmax() + 1] < 0.05 * forces.max()
    assert x.max() == 1 and np.abs(y - 0.5).max() < 0.05
    assert 1 < rows[-1]["fracture_energy"] / (0.5 * 2.7e-3) < 1.5


@CELLS
def test_shear_crack_curves_to_the_lower_right(cells):
    changes = {"schedule": {"steps": [4, 12]}, "mesh": {"cells": cells, "size": 0.1}}
    rows, specimen = solved(built_in("shear", 0.04, **changes))
    x, y = crack_points(specimen).T
    assert rows[0]["reaction"] / rows[0]["load"] == pytest.approx(63, rel=0.04)  # Jin, PhaseFieldX
    assert y.max() < 0.53 and y.min() < 0.1 and x[y < 0.1].min() > 0.65


@CELLS
def test_bending_crack_jumps_and_then_grows_straight_up(cells):
    rows, specimen = solved(built_in("bending", 0.08, 20, mesh={"cells": cells, "size": 0.3}))
    forces, (x, y) = column(rows, "reaction"), crack_points(specimen).T
    assert forces.max() == pytest.approx(0.038, rel=0.1)
    assert forces[forces.argmax() + 1] < 0.6 * forces.max() and forces[-1] < 0.15 * forces.max()
    assert np.abs(x - 4).max() < 0.1 and y.max() > 1.6


@CELLS
def test_l_panel_crack_rises_to_the_left_of_the_corner(cells):
    _, specimen = solved(built_in("l-panel", 10, 62, mesh={"cells": cells}))
    x, y = crack_points(specimen).T
    assert x.max() < 265 and x.min() < 100
    assert 275 < y[x.argmin()] < 325


@CELLS
def test_notched_beam_crack_reaches_the_second_hole(cells):
    schedule = {"loads": [0.16, 0.19], "steps": [1, 6]}
    _, specimen = solved(built_in("notched-beam", 0.12, schedule=schedule, mesh={"cells": cells}))
    points = crack_points(specimen)
    assert np.linalg.norm(points - (6, 4.75), axis=1).min() < 0.26
    assert np.linalg.norm(points - (6, 2.75), axis=1).min() > 0.4


@pytest.mark.parallel(2)
def test_solid_with_held_faces_matches_plane_strain_and_breaks():
    mesh = {"size": 0.2, "thickness": 0.05, "layers": 1}
    supports = [{"where": {"y": 0}, "fix": "y"}, {"where": {"x": 0, "y": 0}, "fix": "x"}]
    held = [*supports, {"where": [{"z": 0}, {"z": 0.05}], "fix": "z"}]
    solid, _ = solved(built_in("tension-3d", 0.08, mesh=mesh, support=held), "fast_amg")
    plane, _ = solved(
        built_in("tension-3d", 0.08, mesh=mesh | {"thickness": None}, support=supports)
    )
    assert measuring.peak_force(solid) / 0.05 == pytest.approx(
        measuring.peak_force(plane), rel=0.02
    )
    assert solid[-1]["reaction"] < 0.1 * measuring.peak_force(solid)
