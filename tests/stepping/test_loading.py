"""Loads, regions, initial cracks, bounds and the load stepping."""

import firedrake as fd
import numpy as np
import pytest
from problems import built_in, column, crack_points, plate, refused, solved, stepper_for
from pytest_mpi import parallel_assert

from firedrake_pfspin import Amplitude
from firedrake_pfspin.stepping.schedule import Schedule
from firedrake_pfspin.stepping.step_errors import StepError

SOFT = {"young_modulus": 1, "poisson_ratio": 0, "toughness": 1, "length_scale": 1}


@pytest.mark.parallel([1, 2])
def test_materials_by_region_traction_and_body_force():
    rows = {"points": [[0, 0.5], [1, 0.5]], "margin": 1, "resolution": 10, "structured": True}
    case = plate(
        mesh={"refine": rows},
        material=[SOFT, SOFT | {"young_modulus": 3, "region": {"x": [0.5, 1]}}],
    )
    assert solved(case)[0][0]["reaction"] == pytest.approx(2e-4, rel=0.02)

    (row,), _ = solved(plate(material=SOFT, load=[{"where": {"y": 1}, "traction": {"y": 2}}]))
    assert (row["reaction"], row["elastic_energy"]) == pytest.approx((2e-4, 2e-8), rel=1e-5)
    (row,), _ = solved(plate(mesh={"size": 0.1}, material=SOFT, load=[{"body_force": {"y": 3}}]))
    assert (row["reaction"], row["elastic_energy"]) == pytest.approx((3e-4, 9e-8 / 6), rel=0.01)


def test_initial_crack_runs_and_an_intact_zone_stops_it():
    case = plate(
        mesh={"size": 0.04},
        material={"length_scale": 0.08},
        model={"split": "none", "irreversibility": "bounds"},
        initial_crack={"points": [[0, 0.5], [0.3, 0.5]]},
        intact={"region": {"x": [0.8, 1]}},
        schedule={"loads": [0.1, 2.0], "steps": [1, 6]},
        solver={"options": {"snes_atol": 1e-7}},
    )
    rows, specimen = solved(case)
    # A sharp edge crack of 0.3 leaves about 0.74 of the stiffness, and its damaged rim less.
    assert 0.65 < rows[0]["reaction"] / 0.1 * 0.91 < 0.76
    assert 0.6 < crack_points(specimen)[:, 0].max() < 0.8
    is_protected = specimen.mesh.coordinates.dat.data_ro[:, 0] > 0.83
    assert not specimen.z.subfunctions[1].dat.data_ro[is_protected].any()


@pytest.mark.parallel(2)
def test_bounds_hold_on_two_ranks():
    test_bounds_hold_to_round_off_through_a_load_cycle()


def test_bounds_hold_to_round_off_through_a_load_cycle():
    cycle = {"loads": [0.005, 0.001, 0.013, 0.002], "steps": [2, 1, 3, 1]}
    model = {"crack": "AT1", "irreversibility": "bounds"}
    case, peaks = built_in("tension", 0.08, schedule=cycle, model=model, mesh={"size": 0.15}), []
    names = ["am_nd", "mspin_direct", "aspin_direct", "fast", "fast_amg"]
    names += ["am_anderson"] * (fd.COMM_WORLD.size == 1)  # slow on ranks that share a core
    for name in names:
        stepper = stepper_for(case, name)
        damage = stepper.specimen.z.subfunctions[1].dat
        before = damage.data_ro.copy()
        for _ in stepper.steps():
            parallel_assert(((before <= damage.data_ro) & (damage.data_ro <= 1)).all())
            before = damage.data_ro.copy()
        forces = column(stepper.progress.rows, "reaction")
        assert forces[2] == pytest.approx(forces[1] / 5, rel=1e-3)  # unloading follows the secant
        assert forces[-2] < 0.1 * forces.max()
        peaks.append(forces.max())
    assert peaks == pytest.approx([peaks[0]] * len(names), rel=1e-3)


def test_other_solvers_honour_bounds_or_refuse():
    case = plate(
        model={"crack": "AT1", "irreversibility": "bounds"},
        schedule={"loads": [0.65, 0.13], "steps": [1, 1]},
        solver={"options": {"snes_atol": 1e-7}},
    )
    (loaded, unloaded), _ = solved(case, "am_nd", fieldsplit_1_snes_type="vinewtonrsls")
    assert unloaded["fracture_energy"] == pytest.approx(loaded["fracture_energy"], rel=1e-9)
    assert loaded["fracture_energy"] > 0.01
    with refused("Block 1 has bounds"):
        solved(case, "am_nd", fieldsplit_1_snes_type="newtonls")
    energies = column(solved(case, "newton")[0], "fracture_energy")
    assert energies[1] == pytest.approx(energies[0], rel=1e-9) and energies[0] > 0.01
    with refused("newtonls does not support bounds"):
        solved(case, "newton", snes_newton_shift=False)


def test_failed_step_is_cut_and_then_explained():
    case = built_in("tension", 0.08, 2, mesh={"size": 0.15}, schedule={"loads": 0.004})
    reference, _ = solved(case, "newton")
    rows, _ = solved(case, "newton", snes_max_it=reference[-1]["iterations"] - 1)
    assert len(rows) > 2
    assert rows[-1]["reaction"] == pytest.approx(reference[-1]["reaction"], rel=1e-4)

    stepper = stepper_for(case, "am_nd", snes_max_it=2)
    with pytest.raises(
        StepError, match=r"Step \d+ failed at the load.*DIVERGED_MAX_IT.*snes_max_it"
    ):
        list(stepper.steps())
    assert stepper.specimen.energies()[0] == stepper.progress.rows[-1]["elastic_energy"]


def test_adaptive_steps_find_the_peak_and_the_run_stops_when_broken():
    def peak_and_steps(**schedule):
        rows, _ = solved(
            built_in("tension", 0.05, mesh={"size": 0.15}, schedule={"loads": 0.012} | schedule)
        )
        return column(rows, "reaction").max(), len(rows), rows[-1]["load"]

    fine, _, _ = peak_and_steps(steps=240, stop_below=0.1)
    coarse, _, _ = peak_and_steps(steps=5)
    adaptive, steps, last_load = peak_and_steps(steps=5, adaptive=True, stop_below=0.1)
    assert adaptive == pytest.approx(fine, rel=0.01) and coarse < 0.95 * fine
    assert steps < 30 and last_load < 0.008


@pytest.mark.parametrize("total", [1, 2, 3, 17, 500])
def test_schedule_takes_the_same_loading_in_any_number_of_steps(total):
    schedule = Schedule((0.008, 0.0155), (8, 100)).with_steps(total)
    loads = [schedule.load_at(step) for step in range(total + 1)]
    assert sum(schedule.steps) == total and loads[-1] == 0.0155
    assert (np.diff(loads) > 0).all()


@pytest.mark.parametrize("points", [[(1, 0), (2, 3), (4, -1)], [(-1, 2), (0.5, 1), (3, 4)]])
def test_amplitudes_integral_is_the_area_under_it(points):
    amplitude = Amplitude(points)
    for end in (-2.0, 0.0, 0.7, 2.5, 6.0):
        loads = np.linspace(0, end, 4001)
        expected = pytest.approx(np.trapezoid([*map(amplitude, loads)], loads), abs=1e-5)
        assert amplitude.integral(end) == expected
        assert float(amplitude.integral(fd.Constant(end))) == expected
