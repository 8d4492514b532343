"""Cases with [dynamics]: their rows, their files, resuming them, and their errors."""

import re

import firedrake as fd
import meshio
import numpy as np
import pytest
from problems import ROOT, broken_points, column, launch, plate, refused, shell
from processes import kill_all, row_count, wait_for

from firedrake_pfspin.cases import Case, load_case, run_case
from firedrake_pfspin.cases.results import measuring
from firedrake_pfspin.cases.results.folder import frame_files
from firedrake_pfspin.cases.results.storage import read_table
from firedrake_pfspin.cases.run import run
from firedrake_pfspin.stepping.adaptive.level import Level
from firedrake_pfspin.stepping.dynamics import stability_limit

CASE = ROOT / "tests" / "data" / "struck-slit.toml"
VARIANTS = {
    "explicit": {},
    "implicit": {"dynamics": {"scheme": "implicit", "time_step": 0.025}},
    "adaptive": {"mesh": {"adapt": True, "size": 0.2}},
}


def assert_same(rows, expected, share=1e-3):
    for name in ("load", "reaction", "kinetic_energy", "fracture_energy", "work", "time_steps"):
        values = column(expected, name)
        np.testing.assert_allclose(column(rows, name), values, atol=share * np.abs(values).max())


def test_run_balances_and_its_files_carry_the_time(tmp_path):
    rows = run_case(load_case(CASE).updated({"output": {"figures": True}}), tmp_path, quiet=True)
    assert rows[-1]["fracture_energy"] > 0.6e-4 and abs(measuring.drift(rows)) < 0.01
    assert column(rows, "top") == pytest.approx(column(rows, "reaction"))
    assert column(rows, "tip_speed").max() > 0
    times = re.findall(r'timestep="(.*?)"', (tmp_path / "fields.pvd").read_text())
    assert [*map(float, times)] == [1, 2, 3, 4]
    assert meshio.read(frame_files(tmp_path)[40]).point_data["velocity"][:, 1].max() >= 0.008 - 1e-9
    assert (tmp_path / "tip-speed.png").exists() and (tmp_path / "energy.png").exists()


@pytest.mark.parametrize("variant", VARIANTS)
def test_run_that_is_stopped_within_a_row_resumes_to_the_same_rows(variant, tmp_path, monkeypatch):
    case = load_case(CASE).updated({"schedule": {"steps": 2}}).updated(VARIANTS[variant])
    expected, calls = run_case(case, tmp_path / "whole", quiet=True), []

    class StopInSecondRow(run.StopRequest):
        def __call__(self):
            calls.append(row_count(tmp_path / "parts"))
            return calls.count(1) > 2

    with monkeypatch.context() as patch, refused("Stopped after step 1"):
        patch.setattr(run, "StopRequest", StopInSecondRow)
        run_case(case, tmp_path / "parts", quiet=True)
    rows = run_case(case, tmp_path / "parts", resume=True, quiet=True)
    assert_same(rows, expected, 0.05 if variant == "adaptive" else 1e-3)


def test_killed_run_resumes_on_other_ranks(tmp_path):
    expected = run_case(load_case(CASE), tmp_path / "whole", quiet=True)
    command = ("pfspin", "run", CASE, "--output", tmp_path / "parts", "--resume")
    process = launch(*command)
    wait_for(lambda: row_count(tmp_path / "parts") >= 25, process)
    kill_all(process)
    assert "Warning" not in shell(*command, ranks=2)[1]
    assert_same(read_table(tmp_path / "parts" / "history.csv"), expected)


@pytest.mark.parametrize("thickness", [None, 0.05])
def test_free_strip_that_is_struck_reacts_with_its_impedance(thickness, tmp_path):
    case = plate(
        mesh={
            "outline": [[0, 0], [0.1, 0], [0.1, 1], [0, 1]],
            "size": 0.02,
            "thickness": thickness,
        },
        material={"poisson_ratio": 0, "density": 4},
        model={"split": "none"},
        support=[],
        load={"displacement": None, "velocity": {"y": -1e-3}, "amplitude": [[0, 0], [0.4, 1]]},
        dynamics={},
        schedule={"loads": 1.6, "steps": 4},
    )
    forces = column(run_case(case, tmp_path, quiet=True), "reaction")
    assert forces[1:] == pytest.approx(2 * 1e-3 * 0.1 * (thickness or 1), rel=0.02)


@pytest.fixture
def energy_gains(monkeypatch):
    """What each refinement adds to the total energy, as a share of it."""
    gains, hand_to = [], Level.hand_to

    def energy(level):
        stepper = level.step
        model = level.step.setup.model
        return stepper.kinetic_energy + fd.assemble(model.energy(*fd.split(level.problem.u)))

    def measured(old, new, finer):
        hand_to(old, new, finer)
        old.step.undo(), new.step.undo()  # as the next attempt does
        if before := energy(old):
            gains.append(energy(new) / before - 1)

    monkeypatch.setattr(Level, "hand_to", measured)
    return gains


def test_no_refinement_adds_energy(energy_gains, tmp_path):
    run_case(load_case(CASE).updated(VARIANTS["adaptive"]), tmp_path, quiet=True)
    assert len(energy_gains) > 1 and max(energy_gains) < 1e-3


@pytest.mark.slow
def test_kalthoffs_angle_is_the_same_on_the_adaptive_mesh(energy_gains, tmp_path):
    fixed, angles = load_case("kalthoff"), []
    for case in (fixed.updated({"mesh": {"adapt": True, "refine": []}}), fixed):
        rows = run_case(case, tmp_path / str(len(angles)))
        arms = broken_points(tmp_path / str(len(angles))).T - (50, 25)
        reaches = np.hypot(*arms.T) * np.sign(arms[:, 1])
        x, y = np.transpose([arms[np.abs(reaches - r) < 1].mean(axis=0) for r in (20, 50, 75)])
        angles.append(np.degrees(np.arctan2(y, x)))
        assert abs(measuring.drift(rows)) < 0.03
    print(f"angles {np.round(angles, 1)}, gains {min(energy_gains):.1e} to {max(energy_gains):.1e}")
    assert angles[0] == pytest.approx(angles[1], abs=3) and max(energy_gains) < 1e-3


def test_branching_makes_one_symmetric_y(tmp_path):
    rows = run_case(load_case("branching").updated({"output": {"figures": False}}), tmp_path)
    x, y = broken_points(tmp_path)
    far = y[np.abs(x - 90) < 0.5] - 20
    assert (
        np.abs(y[x < 68] - 20).max() < 2 and np.ptp(np.abs(far)) < 3 and far.min() < 0 < far.max()
    )
    assert column(rows, "tip_speed").max() < 0.6 * 2.125 and abs(measuring.drift(rows)) < 0.03


@pytest.mark.parametrize(("stretch", "cracks"), [(0.035, 1), (0.045, 2)])
def test_prestrained_strip_branches_if_it_stores_twice_the_toughness(stretch, cracks, tmp_path):
    loads = [
        {"where": {"y": y}, "displacement": {"y": sign * stretch}, "constant": True}
        for y, sign in ((0, -1), (16, 1))
    ]
    changes = {"material": {"length_scale": 0.2}, "schedule": {"loads": 30, "steps": 3}}
    case = load_case(ROOT / "demos" / "prestrained_strip.toml").updated(changes | {"load": loads})
    rows = run_case(case.updated({"output": {"figures": False}}), tmp_path, quiet=True)
    x, y = broken_points(tmp_path)
    assert 1 + (np.diff(np.sort(y[np.abs(x - 19) < 0.2])) > 0.5).sum() == cracks
    assert abs(measuring.drift(rows)) < 0.03


def test_preload_is_the_static_state(tmp_path):
    static = run_case(plate(), tmp_path / "static", quiet=True)[-1]
    held = {"displacement": {"y": 1e-4}, "constant": True}
    case = plate(
        material={"density": 1}, load=held, dynamics={"preload": True}, schedule={"loads": 1}
    )
    (row,) = run_case(case, tmp_path / "held", quiet=True)
    assert [row["reaction"], row["work"]] == pytest.approx([static["reaction"], static["work"]])
    assert row["kinetic_energy"] < 1e-9 * row["work"]


def test_unstable_run_stops_with_its_last_good_row(tmp_path, monkeypatch):
    case = load_case(CASE).updated({"schedule": {"steps": 8}})
    forced = case.updated({"dynamics": {"time_step": 0.05}})
    with monkeypatch.context() as patch, refused("without a cause.*last good state is in"):
        patch.setattr(stability_limit, "_MARGIN", 0.1)
        run_case(forced, tmp_path, quiet=True)
    assert len(run_case(case, tmp_path, resume=True, quiet=True)) == 8


def test_check_gives_the_stable_step_and_its_cell(tmp_path):
    out, _ = shell("pfspin", "check", CASE, "--output", tmp_path)
    step, size = map(float, re.search(r"scheme is (\S+)\. .* size (\S+)\.\n", out).groups())
    count = int(re.search(r"takes (\d+) time steps", out)[1])
    assert 0.3 * size < step < size and count == 40 * np.ceil(0.1 / (0.9 * step))


BAD = {
    r"material\[1\] has none": {"material": {"density": None}},
    "density must be above 0": {"material": {"density": -1}},
    "Crack control finds static states": {"schedule": {"control": "crack"}},
    "are times and must rise": {"schedule": {"loads": [2, 1], "steps": [1, 1]}},
    "velocity needs the table": {"dynamics": None},
    "The time step 0.1 is too large": {"dynamics": {"time_step": 0.1}},
    "the limit is 10,000,000": {"schedule": {"loads": 1e6}},
    "no effect unless scheme is 'implicit'": {"dynamics": {"spectral_radius": 0.5}},
    "not 0 at the time 0": {"load": [{"where": 3, "displacement": {"y": 1}, "constant": True}]},
    "has a column 'tip_speed' already": {"probe": {"name": "tip_speed"}},
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_case_names_its_cause_and_writes_nothing(cause, tmp_path):
    with refused(cause):
        run_case(load_case(CASE).updated(BAD[cause]), tmp_path / "out", quiet=True)
    assert not (tmp_path / "out").exists()


def test_j_is_zero_in_a_wave_without_a_crack(tmp_path):
    case = plate(
        mesh={"outline": [[0, 0], [1, 0], [1, 0.4], [0, 0.4]], "size": 0.025},
        material={"poisson_ratio": 0, "density": 1, "length_scale": 0.1},
        dynamics={},
        support=[],
        load=[{"where": {"x": 0}, "traction": {"x": -0.01}, "amplitude": [[0, 0], [0.2, 1]]}],
        probe={"name": "J", "j_integral": "x", "at": [0.4, 0.2], "radius": 0.15},
        schedule={"loads": 0.8, "steps": 8},
    )
    rows = run_case(case, tmp_path, quiet=True)
    assert np.abs(column(rows, "J")).max() < 0.02 * 0.01**2 / 2 * 0.3


def test_summary_counts_the_gap_that_opens_before_the_first_row(tmp_path, capsys):
    case = plate(
        mesh={"outline": [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0.505], [0.5, 0.5], [0, 0.495]]},
        material={"density": 1, "length_scale": 0.1, "toughness": 1e-4},
        dynamics={"preload": True},
        load={"displacement": {"y": 0.03}, "constant": True},
        schedule={"loads": 1, "steps": 4},
    )
    rows = run_case(case.updated({"mesh": {"size": None}}), tmp_path)
    gap = max(abs(measuring.final_energy([row]) / row["work"] - 1) for row in rows)
    (printed,) = re.findall(r"balance within (.*)%", capsys.readouterr().out)
    assert gap > 0.01 and float(printed) == pytest.approx(100 * gap, abs=0.1)


@pytest.mark.parametrize("rule", ["history", "bounds"])
def test_default_split_gives_kalthoffs_crack_on_a_coarse_mesh(rule, tmp_path):
    tables = load_case("kalthoff").to_dict() | {"model": {"irreversibility": rule}}
    changes = {"material": {"length_scale": 0.8}, "schedule": {"loads": 50, "steps": 5}}
    case = Case.from_dict(tables).updated(changes | {"output": {"figures": False}})
    run_case(case, tmp_path, quiet=True)
    x, y = broken_points(tmp_path) - np.array([[50], [25]])
    angles = np.degrees(np.arctan2(y, x))[np.abs(np.hypot(x, y) - 20) < 1]
    assert 60 < angles.mean() < 75
