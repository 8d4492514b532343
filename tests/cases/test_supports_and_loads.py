"""Pressures, amplitudes, pins and probes in a case, against known answers."""

import firedrake as fd
import meshio
import numpy as np
import pytest
from problems import column, default_plate, plate, refused, solved

from firedrake_pfspin.cases import run_case
from firedrake_pfspin.cases.results.folder import frame_files
from firedrake_pfspin.cases.results.storage import read_table
from firedrake_pfspin.cases.specimen.selections import lay_out

RANKS = pytest.mark.parallel([1, 2])
TOUGH = {"toughness": 1e6}
PULL = {"where": {"y": 1}, "displacement": {"y": 1}}
PIN = {"where": "hole 1", "pin": True}
HOLED = {"holes": [{"centre": [0.5, 0.5], "radius": 0.2}]}


def lame(size):
    """The computed and the exact radial displacement of a quarter of a thick cylinder's bore."""
    angles = np.linspace(0, np.pi / 2, round(2 / size))
    arc = np.column_stack([np.cos(angles), np.sin(angles)])
    case = plate(
        mesh={"outline": [*(2 * arc).tolist(), *arc[::-1].tolist()], "size": size},
        material=TOUGH,
        load=[{"where": [*range(len(arc) + 1, 2 * len(arc))], "pressure": 3}],
        probe={"name": "bore", "at": [1, 0], "displacement": "x"},
    )
    (row,), _ = solved(case)
    assert row["reaction"] == pytest.approx(3e-4 * np.pi / 2, rel=1e-3)
    return row["bore"], 3e-4 * 1.3 / 3 * (0.4 + 4)


@RANKS
def test_pressure_widens_lames_cylinder():
    found, exact = lame(0.04)
    print(f"Lamé: {found / exact - 1:+.2%}")
    assert found == pytest.approx(exact, rel=0.005)


def sneddon(length_scale):
    """The gap to the opening at the middle of a crack of half-length 1, in a plate of 40."""
    crack = [[-1, 0], [1, 0]]
    case = default_plate(
        mesh={
            "outline": [[-20, -20], [20, -20], [20, 20], [-20, 20]],
            "size": 1,
            "refine": [
                {"points": crack, "margin": 3, "structured": True},
                {"points": crack, "margin": 1 / length_scale, "resolution": 4 * length_scale**0.5},
            ],
        },
        material={"length_scale": length_scale},
        model={"crack": "AT1", "split": "none", "irreversibility": "bounds"},
        support=[{"where": {"x": -20, "y": -20}}, {"where": {"x": 20, "y": -20}, "fix": "y"}],
        initial_crack={"points": [[-1, length_scale / 4], [1, length_scale / 4]]},
        load=[{"crack_pressure": 2}],
        probe={"name": "w", "between": [[0, -length_scale], [0, length_scale]], "opening": "y"},
        solver={"options": {"snes_atol": 1e-10}},
    )
    (row,), _ = solved(case)
    assert row["reaction"] == pytest.approx(2e-4)
    return row["w"] / (4 * 2e-4 * 0.91) - 1


@RANKS
def test_crack_pressure_opens_sneddons_crack():
    assert abs(sneddon(0.04)) < 0.05


@pytest.mark.slow
def test_sneddons_opening_converges():
    gaps = [sneddon(length_scale) for length_scale in (0.2, 0.1, 0.05, 0.025, 0.0125)]
    print("Sneddon:", *(f"{gap:+.1%}" for gap in gaps))
    assert (np.diff(gaps) < 0).all() and np.abs(gaps[-2:]).max() < 0.01


@RANKS
def test_a_force_is_applied_and_held_while_a_displacement_cycles():
    held = {"where": {"x": 1}, "traction": {"x": 2e-4}, "amplitude": [[0, 0], [2, 1]]}
    cycled = PULL | {"amplitude": [[2, 0], [3, 3e-4], [4, 0], [5, -1e-4]]}
    case = plate(
        material=TOUGH | {"poisson_ratio": 0},
        load=[held, cycled],
        schedule={"loads": 6, "steps": 6, "stop_below": 0.5, "adaptive": True},
        probe=[
            {"name": "wall", "where": {"x": 0}, "reaction": "x"},
            {"name": "stretch", "between": [[0.9, 0.3], [0.4, 0.6]], "opening": "x"},
            {"name": "top", "at": {"x": 0.33, "y": 1}, "displacement": "y"},
        ],
    )
    rows, _ = solved(case)
    force, lift = np.array([1, 2, 2, 2, 2, 2]) * 1e-4, np.array([0, 0, 3, 0, -1, -1]) * 1e-4
    for name, values in {
        "wall": -force,
        "stretch": force / 2,
        "top": lift,
        "reaction": lift,
    }.items():
        assert column(rows, name) == pytest.approx(values, abs=1e-10), name


@RANKS
def test_pin_is_free_to_turn_and_carries_the_force_of_statics():
    """A second pin lifts a lever, without and then with a weight at its end."""
    lever = {"outline": [[-1, -1], [5, -1], [5, 0], [5, 1], [-1, 1]], "size": 0.2}
    lever["holes"] = [{"centre": [0, 0], "radius": 0.4}, {"centre": [2, 0], "radius": 0.4}]
    probes = [
        {"name": "end", "at": [5, 0], "displacement": "y"},
        {"name": "hinge", "where": "hole 1", "reaction": "y"},
    ]
    lifted = {"where": "hole 2", "displacement": {"y": 1}, "pin": True}
    weight = {"where": {"x": 5}, "traction": {"y": -1e-4}, "amplitude": [[1e-4, 0], [2e-4, 1]]}
    case = plate(
        mesh=lever,
        material=TOUGH,
        model={"split": "none"},
        support=[PIN],
        load=[lifted, weight],
        schedule={"loads": 2e-4, "steps": 2},
        probe=probes,
    )
    (free, loaded), _ = solved(case)
    assert free["end"] == pytest.approx(2.5e-4, rel=1e-6) and abs(free["reaction"]) < 1e-11
    assert (loaded["reaction"], loaded["hinge"]) == pytest.approx((5e-4, -3e-4), rel=1e-6)


def test_results_hold_probes_under_any_name_stresses_and_the_measured_curve(tmp_path, capfd):
    names = ["=1+1", 'a, "b"', r"$\no$ δ", "'-2", "007"]
    (tmp_path / "test.csv").write_text("Kraft [kN];Weg [mm]\n0;0\n0,5;0,25\n", encoding="utf-16")
    case = plate(
        load=[PULL | {"amplitude": [[0, 0], [0.3e-4, 5e-4], [1e-4, 1e-4]]}],
        probe=[{"name": name, "at": [0.5, 0.5], "displacement": "y"} for name in names],
        output={
            "figures": True,
            "reference": {
                "file": str(tmp_path / "test.csv"),
                "scale": [1e-3, 2e-3],
                "against": [names[2], "reaction"],
            },
        },
    )
    run_case(case, tmp_path, quiet=True)
    assert "turns at 3e-05, between two steps" in capfd.readouterr().err
    rows = run_case(case, tmp_path, resume=True, quiet=True)
    assert read_table(tmp_path / "history.csv") == rows
    assert [rows[0][name] for name in names] == pytest.approx([5e-5] * 5)
    assert (
        ",'=1+1," in (tmp_path / "history.csv").read_text() and (tmp_path / "probes.png").exists()
    )
    assert (
        '"x": [0.0, 0.00025], "y": [0.0, 0.001]' in (tmp_path / "reference-curve.json").read_text()
    )

    cells, stress = meshio.read(frame_files(tmp_path)[1]).cell_data, 1e-4 / 0.91
    assert np.abs(cells["stress"][0] / stress - [0, 1, 0.3, 0, 0, 0]).max() < 1e-5
    assert cells["largest_principal_stress"][0] == pytest.approx(stress, rel=1e-5)
    tension = 0.3 / 0.52 / 2 * (1e-4 * 4 / 7) ** 2 + 1e-8 / 2.6
    assert cells["driving_energy"][0] == pytest.approx(tension, rel=1e-5)


@pytest.mark.parallel(2)
def test_frames_and_reference_on_two_ranks(tmp_path):
    folder = fd.COMM_WORLD.bcast(tmp_path)
    with refused("output.reference: Cannot read"):
        run_case(plate(output={"reference": str(folder / "missing.csv")}), folder)
    weight = {"body_force": {"y": 1}}
    run_case(plate(mesh={"size": 0.05}, material={"poisson_ratio": 0}, load=[weight]), folder)
    frame = meshio.read(frame_files(folder)[1])
    heights = frame.points[frame.cells[0].data, 1].mean(axis=1)
    assert frame.cell_data["stress"][0][:, 1] == pytest.approx(1e-4 * (1 - heights), abs=3e-6)


def gauge(**keys):
    return {"probe": {"name": "g"} | keys}


MISUSES = {
    "Give one of displacement, traction, body_force, pressure": {"load": {"pressure": 1}},
    "'where' is missing": {"load": [{"pressure": 1}]},
    "pressure needs boundary facets": {"load": [{"where": {"x": 1, "y": 1}, "pressure": 1}]},
    "needs an initial_crack": {"load": [{"crack_pressure": 1}]},
    "neither constant nor zero": {"load": {"amplitude": [[0, 1], [1, 1]]}},
    "two or more pairs": {"load": {"amplitude": [0, 1]}},
    "loads must rise": {"load": {"amplitude": [[0, 0], [2, 1], [1, 0]]}},
    "before the load 1": {"load": {"amplitude": [[1, 1], [2, 0]]}},
    "either constant or": {"load": {"amplitude": [[0, 0], [1, 1]], "constant": True}},
    "another y displacement": {"load": [PULL, PULL | {"amplitude": [[0, 0], [1, 2]]}]},
    "load.1.: A pin needs one round hole": {"load": {"pin": True}},
    "A pin takes a displacement": {"load": [PIN | {"traction": {"y": 1}}]},
    "free to rotate": {
        "mesh": HOLED,
        "support": [PIN],
        "load": [{"where": {"y": 1}, "traction": {"y": 1}}],
    },
    "across its axis": {"mesh": HOLED | {"thickness": 0.2}, "support": [PIN | {"fix": "z"}]},
    "has a column 'Load'": gauge(name="Load", at=[0, 0], displacement="x"),
    "a line of text": gauge(name="a\nb", at=[0, 0], displacement="x"),
    "name of its own": {"probe": [gauge(at=[0, 0], displacement="x")["probe"]] * 2},
    "Give one of displacement, opening, reaction": gauge(at=[0, 0]),
    "needs the key 'between'": gauge(at=[0, 0], opening="x"),
    "two different points": gauge(between=[[0, 0]], opening="x"),
    r"probe.1.: The point .0.5, 0.5. is not in": gauge(at=[0.5, 0.5], displacement="x")
    | {"mesh": HOLED},
    "needs 2 coordinates": gauge(at=[0, 0, 0], displacement="x"),
    "the mesh is 2D": gauge(at=[0, 0], displacement="z"),
    "none reacts": gauge(where={"x": 1}, reaction="x"),
    "against: 'cmod'": {"output": {"reference": {"file": "a", "against": ["cmod", "reaction"]}}},
    "scale needs two entries": {"output": {"reference": {"file": "a", "scale": 2}}},
}


@pytest.mark.parametrize("message", MISUSES)
def test_misuse_names_its_cause(message):
    with refused(message):
        lay_out(plate(**MISUSES[message]))
