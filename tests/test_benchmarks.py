"""Coarse runs of the built-in cases, and the agreement of the methods on them."""

import firedrake as fd
import numpy as np
import pytest
from problems import built_in, column, crack_points, solved, stepper_for

from firedrake_pfspin.cases.layout import lay_out
from firedrake_pfspin.cases.mesh_shapes import _least_sine
from firedrake_pfspin.simulation import measuring

CELLS = pytest.mark.parametrize("cells", ["triangle", "quadrilateral"])


def tiny_tension(**changes):
    return built_in(
        "tension",
        0.08,
        14,
        schedule={"loads": 0.0084},
        mesh={
            "size": 0.2,
            "refine": [{"points": [[0.5, 0.5], [1, 0.5]], "margin": 1.5, "structured": True}],
        },
        **changes,
    )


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
    assert np.linalg.norm(points - (6, 2.75), axis=1).min() > 0.3


@pytest.mark.parametrize(
    "name, length_scale", [("shear", 0.015), ("l-panel", 5), ("notched-beam", 0.1)]
)
def test_quadrilaterals_are_well_shaped(name, length_scale):
    mesh = lay_out(built_in(name, length_scale, mesh={"cells": "quadrilateral"})).mesh
    assert np.degrees(np.arcsin(_least_sine(mesh.points, mesh.cells))).min() > 20
    assert 0.4 < mesh.cell_size / length_scale < 0.55


def test_all_methods_agree_on_a_brutal_crack():
    case = tiny_tension()
    reference, _ = solved(case, "am_nd")
    for name in (
        "am_nk",
        "am_ink",
        "am_anderson",
        "aspin",
        "mspin",
        "aspin_direct",
        "fast",
        "fast_amg",
    ):
        rows, _ = solved(case, name)
        assert measuring.agreement(rows, reference), name
    assert reference[-1]["reaction"] < 0.1 * measuring.peak_force(reference)


def test_the_papers_fallback_chain_gets_through_a_brutal_crack():
    """It ends in another local minimum, so only the peak is compared."""
    rows, _ = solved(tiny_tension(), "mspin_direct", snes_spin_fallback="newton")
    agreement = measuring.agreement(rows, solved(tiny_tension())[0])
    assert abs(agreement.peak_gap) < 1e-3 and not agreement.unconverged_steps
    assert rows[-1]["reaction"] < 0.1 * measuring.peak_force(rows)


def test_am_stops_as_soon_as_the_coupled_residual_is_small(capfd):
    rows, _ = solved(tiny_tension(), "am_nd", fieldsplit_snes_converged_reason=None)
    printed = capfd.readouterr().out
    assert 0 < printed.count("fieldsplit_1_ solve") < printed.count("fieldsplit_0_ solve")
    assert column(rows, "residual").max() < 1e-6


def test_anderson_acceleration_does_not_hold_a_brutal_crack_back():
    plain, mixed = (solved(tiny_tension(), name)[0] for name in ("am_nd", "am_anderson"))
    assert measuring.total(mixed, "iterations") < measuring.total(plain, "iterations")


def test_newton_gets_through_a_brutal_crack_without_cutting_a_step():
    case = tiny_tension().updated({"schedule": {"max_cuts": 0}})
    assert measuring.agreement(solved(case, "newton")[0], solved(case, "am_nd")[0])


def test_penalty_keeps_the_phase_field_at_or_below_one():
    damage = solved(built_in("shear", 0.04, 12))[1].z.subfunctions[1].dat.data_ro
    assert 0.999 < damage.max() < 1.0002


def test_at1_has_one_peak_and_one_crack_energy_with_every_rule():
    bounds, *others = (
        solved(
            built_in(
                "tension",
                0.04,
                13,
                model={"crack": "AT1", "irreversibility": rule},
                schedule={"loads": 0.0078},
            )
        )[0]
        for rule in ("bounds", "penalty", "history")
    )
    for rows in others:
        assert measuring.peak_force(rows) == pytest.approx(measuring.peak_force(bounds), rel=2e-3)
        assert rows[-1]["fracture_energy"] == pytest.approx(bounds[-1]["fracture_energy"], rel=0.03)


def test_history_field_gives_the_same_peak_with_every_method():
    peak = measuring.peak_force(solved(tiny_tension())[0])
    for name in ("am_nd", "mspin_direct", "fast"):
        rows, _ = solved(tiny_tension(model={"irreversibility": "history"}), name)
        assert measuring.peak_force(rows) == pytest.approx(peak, rel=0.01)
        assert rows[-1]["reaction"] < 0.1 * peak


@pytest.mark.parallel([2, 3])
def test_ranks_agree():
    case = tiny_tension()
    reference, _ = solved(case, comm=fd.COMM_SELF)
    # Multigrid sends many messages, and each is slow with more ranks than cores.
    for name in ("mspin", "fast", "fast_amg") if fd.COMM_WORLD.size == 2 else ("fast",):
        assert measuring.agreement(solved(case, name)[0], reference), name


@pytest.mark.parametrize("name", ["fast", "mspin_direct", "am_nd"])
def test_energy_never_rises(name):
    stepper = stepper_for(tiny_tension(), name)
    for _ in stepper.steps():
        energies = np.array([energy for _, _, energy in stepper.trace])
        assert (np.diff(energies) <= 1e-12 * energies[1:]).all()


def test_fast_takes_the_same_path_in_other_units():
    case, metre, pascal = tiny_tension(), 1e-3, 1e9
    table = case.to_dict()
    scaled = case.updated(
        {
            "mesh": {
                "outline": (metre * np.array(table["mesh"]["outline"])).tolist(),
                "size": 0.2 * metre,
                "refine": {"points": (metre * np.array([[0.5, 0.5], [1, 0.5]])).tolist()},
            },
            "material": {
                "lame_lambda": 121.15 * pascal,
                "shear_modulus": 80.77 * pascal,
                "toughness": 2.7e-3 * pascal * metre,
                "length_scale": 0.08 * metre,
            },
            "load": {"where": {"y": metre}},
            "schedule": {"loads": 0.0084 * metre},
        }
    )
    rows, other = solved(case)[0], solved(scaled)[0]
    assert measuring.peak_force(other) == pytest.approx(
        measuring.peak_force(rows) * pascal * metre, rel=0.01
    )
    assert measuring.total(other, "iterations") < 1.3 * measuring.total(rows, "iterations")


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
