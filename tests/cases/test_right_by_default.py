"""A material and a geometry, with no option touched, against closed forms."""

import math

import numpy as np
import pytest
from mpi4py import MPI
from problems import broken_points, column, refused

from firedrake_pfspin.cases import Case, run_case
from firedrake_pfspin.cases.results.storage import read_table
from firedrake_pfspin.cases.specimen.selections import lay_out

E, TOUGHNESS = 3000, 0.5
NOTCHED = [[0, 0], [10, 0], [10, 10], [0, 10], [0, 5.05], [5, 5], [0, 4.95]]


def rectangle(width, height, bottom=0):
    return [[0, bottom], [width, bottom], [width, height], [0, height]]


def specimen(outline, length_scale, **tables):
    """In plane stress, with its bottom clamped and its top lifted."""
    material = {"young_modulus": E, "poisson_ratio": 0.3, "toughness": TOUGHNESS}
    top = max(y for _, y in outline)
    case = {
        "mesh": {"outline": outline},
        "material": material | {"length_scale": length_scale},
        "model": {"plane": "stress"},
        "support": {"where": {"y": min(y for _, y in outline)}},
        "load": {"where": {"y": top}, "displacement": {"y": 1}},
        "schedule": {"loads": 1, "steps": 1},
        "output": {"figures": False, "frames": 1},
    }
    return Case.from_dict(case).updated(tables)


def notched(**tables):
    zone = {"points": [[5, 5], [10, 5]]}
    return specimen(NOTCHED, 0.4, mesh={"refine": zone}).updated(tables)


@pytest.fixture
def run(tmp_path):
    folder = MPI.COMM_WORLD.bcast(tmp_path)
    return lambda case: run_case(case, folder, overwrite=True, quiet=True)


def peak(rows, name="reaction"):
    return max(rows, key=lambda row: abs(row["reaction"]))[name]


def test_cracked_strip_tears_at_griffiths_lift(run):
    case = specimen(
        rectangle(40, 5, -5),
        0.2,
        mesh={"refine": {"points": [[14, 0], [22, 0]]}},
        initial_crack={"points": [[0, 0], [15, 0]]},
        support=[{"where": {"y": -5}, "fix": "y"}, {"where": {"x": 40}, "fix": "x"}],
        schedule={"loads": 0.062, "steps": 4, "stop_below": 0.95},
    )
    # The triangles at the tip hold it back: this is 3.6% late, and 2.4% in cells of half the size.
    assert peak(run(case), "load") == pytest.approx(math.sqrt(2 * TOUGHNESS * 10 / E), rel=0.04)


@pytest.mark.parametrize("adapt", [False, True], ids=["refined", "adaptive"])
def test_thin_cut_breaks_at_griffiths_force(adapt, run):
    mesh = {"adapt": True} if adapt else {"refine": {"points": [[7, 0], [20, 0]]}}
    case = specimen(
        rectangle(20, 50, -50),
        0.2,
        mesh=mesh | {"size": 1.6, "cut": {"points": [[0, 0], [8, 0]], "width": 0.01}},
        support=[{"where": {"x": 0}, "fix": "x"}, {"where": {"y": -50}, "fix": "y"}],
        schedule={"loads": 0.34, "steps": 4, "stop_below": 0.9},
    )
    expected = 20 * math.sqrt(E * TOUGHNESS * math.cos(math.pi * 8 / 40) / (math.pi * 8))
    assert peak(run(case)) == pytest.approx(expected, rel=0.05)


def test_only_deep_and_sharp_notches_have_tips():
    def tips(**mesh):
        layout = lay_out(specimen(rectangle(10, 10), 0.4, mesh=mesh, model={"plane": None}))
        return layout.mesh.points[
            np.unique(layout.phase_facets.get(("tips", 0), [[]])[0]).astype(int)
        ]

    def cut(start, end, width):
        return {"points": [[start, 5], [end, 5]], "width": width}

    assert tips(outline=NOTCHED)[:, 0] == pytest.approx(4.75, abs=0.26)
    assert tips(outline=NOTCHED, thickness=1, layers=5)[:, 0] == pytest.approx(4.75, abs=0.26)
    assert set(tips(cut=cut(3, 7, 0.02))[:, 0].round()) == {3, 7}
    assert not len(tips(cut=cut(0, 0.3, 0.02))) and not len(tips(cut=cut(0, 5, 0.6)))
    assert not len(tips(holes={"centre": [5, 5], "radius": 0.05}))
    assert not len(tips(outline=[[0, 0], [10, 0], [10, 10], [5, 10], [5, 5], [0, 5]]))
    assert not len(tips(outline=[[0, 0], [10, 0], [9, 0.1], [0, 10]]))


@pytest.mark.parallel([1, 2])
def test_steps_find_the_peak(run):
    """Also within the first one, and from one that starts in compression."""
    fine = peak(run(notched(schedule={"loads": 0.1, "steps": 100, "stop_below": 0.5})))
    for loads, steps in (([0.2], [5]), ([3], [2]), ([-0.02, 0.5], [1, 1])):
        rows = run(notched(schedule={"loads": loads, "steps": steps, "stop_below": 0.1}))
        assert column(rows, "reaction").max() == pytest.approx(fine, rel=0.005)
        assert rows[-1]["reaction"] < 0.1 * fine and len(rows) < 30


def test_pressing_does_not_count_as_the_peak_of_pulling(run):
    cycles = {"loads": [0.02, -0.05, 0.04, 0.3], "steps": [1, 2, 2, 4], "stop_below": 0.5}
    crack = {"points": [[0, 5], [6, 5]]}
    rows = run(specimen(rectangle(10, 10), 0.4, initial_crack=crack, schedule=cycles))
    assert rows[-1]["fracture_energy"] > rows[0]["fracture_energy"] + 3 * TOUGHNESS


def test_open_crack_carries_no_shear_and_a_closed_one_pressure(run):
    top = {"y": 10}
    lift = [[0, 0], [1, 0.15], [3, 0.15], [4, -0.02]]
    case = notched(
        mesh={"refine": {"structured": True}},
        load=[
            {"where": top, "displacement": {"y": 1}, "amplitude": lift},
            {"where": top, "displacement": {"x": 0.3}, "amplitude": [[1, 0], [2, 1], [3, 0]]},
        ],
        probe={"name": "shear", "where": top, "reaction": "x"},
        schedule={"loads": 4, "steps": 12},
    )
    rows = run(case)
    slid = [row for row in rows if 1 <= row["load"] <= 3]
    assert np.abs(column(slid, "shear")).max() < 0.02 * column(rows, "reaction").max()
    assert slid[-1]["fracture_energy"] == pytest.approx(slid[0]["fracture_energy"], rel=0.02)
    # The notch stays open, so half of the section carries.
    assert 0.4 < rows[-1]["reaction"] / (-0.02 * E) < 0.8


def test_plate_below_its_strength_has_no_damage(run):
    case = specimen(rectangle(200, 200), 0.25, mesh={"size": 20}, schedule={"loads": 1.2})
    assert run(case)[-1]["fracture_energy"] == 0


REACTIONS = {
    "whole travel": ([{"y": 10}], [{"displacement": {"y": 0.01}}], 0.01),
    "two grips": ([{"y": 10}, {"y": 0}], [{"displacement": {"y": y}} for y in (0.5, -0.5)], 1),
    "both move up": ([{"y": 0}, {"y": 10}], [{"displacement": {"y": y}} for y in (1, 3)], 2),
    "split grip": (
        [{"y": 10, "x": [0, 5]}, {"y": 10, "x": [5, 10]}],
        [{"displacement": {"y": 2}}] * 2,
        2,
    ),
    "two pulls": ([{"y": 10}, {"y": 0}], [{"force": {"y": y}} for y in (E, -E)], 1),
}


@pytest.mark.parametrize("name", REACTIONS)
def test_reaction_is_the_force_in_the_specimen(name, run):
    places, loads, stretch = REACTIONS[name]
    supports = [{"where": {"x": 0}, "fix": "x"}]
    if name == "two pulls":
        supports += [{"where": {"x": 0, "y": 5}, "fix": "y"}]
    elif {"y": 0} not in places:
        supports += [{"where": {"y": 0}, "fix": "y"}]
    outline = [[0, 0], [10, 0], [10, 10], [5, 10], [0, 10], [0, 5]]
    loads = [{"where": where} | load for where, load in zip(places, loads, strict=True)]
    case = specimen(outline, 4, support=supports, load=loads, schedule={"loads": 1e-3})
    assert run(case)[-1]["reaction"] == pytest.approx(1e-3 * stretch * E, rel=1e-4)


@pytest.mark.parametrize(
    "model", [{"plane": None}, {"split": "spectral"}, {"plane": "axisymmetric", "split": "none"}]
)
def test_bar_breaks_at_the_strength_that_is_given(model, run):
    case = specimen(
        rectangle(4, 20),
        2,
        material={"tensile_strength": 20},
        model=model,
        support=[{"where": {"y": 0}, "fix": "y"}, {"where": {"x": 0}, "fix": "x"}],
        schedule={"loads": 0.16, "steps": 4, "stop_below": 0.9},
    )
    area = 16 * math.pi if model.get("plane") == "axisymmetric" else 4
    assert peak(run(case)) / area == pytest.approx(20, rel=0.015)


@pytest.mark.parametrize("name", ["coupon", "tension"])
def test_strength_that_the_model_cannot_have_is_refused(name, run):
    """AT1's strength is √(3 E Gc / 8 l)."""
    case = specimen(rectangle(4, 20), 2, name=name, material={"tensile_strength": 15})
    plain = case.updated({"model": {"crack": "AT1", "split": "none"}, "schedule": {"loads": 1e-3}})
    with refused("tensile_strength of 15, but AT1 .* has 16.77.*length_scale 2.5"):
        run(plain)
    assert run(plain.updated({"material": {"length_scale": 2.5}}))
    with refused("only with a length_scale below 6.08"):
        run(case.updated({"material": {"length_scale": 6.2}}))


def test_block_is_crushed_at_the_strength_that_is_given(run):
    case = specimen(
        rectangle(1, 1),
        0.15,
        material={"poisson_ratio": 0.36, "tensile_strength": 50, "compressive_strength": 110},
        support=[{"where": {"y": 0}, "fix": "y"}, {"where": {"x": 0}, "fix": "x"}],
        schedule={"loads": [-109 / E, -111 / E], "steps": [1, 1], "adaptive": False},
    )
    before, after = column(run(case), "fracture_energy")
    assert before == 0 < after


def test_rubber_does_not_lock(run):
    case = specimen(
        rectangle(10, 10),
        1,
        material={"poisson_ratio": 0.499},
        model={"plane": "strain"},
        load={"displacement": {"x": 0}},
        schedule={"loads": 1e-3},
    )
    finer = case.updated({"mesh": {"size": 0.25}, "model": {"degree": 2}})
    assert peak(run(case)) == pytest.approx(peak(run(finer)), rel=0.02)


def test_coupon_breaks_through_its_hole_and_not_at_a_grip(run, tmp_path):
    case = specimen(
        rectangle(10, 30),
        0.8,
        mesh={"holes": {"centre": [5, 15], "radius": 0.5}},
        material={"poisson_ratio": 0.36},
        model={"plane": "strain"},
        load={"displacement": {"x": 0}},
        schedule={"loads": 0.4, "steps": 8, "stop_below": 0.2},
    )
    assert run(case)[-1]["fracture_energy"] == pytest.approx(9 * TOUGHNESS, rel=0.15)
    assert broken_points(tmp_path)[1] == pytest.approx(15, abs=1.5)


@pytest.mark.parallel([1, 2])
def test_point_load_does_not_tear_out(run, tmp_path):
    outline = [[0, 0], [10, 0], [10, 10], [5, 10], [0, 10], [0, 5.05], [3, 5], [0, 4.95]]
    schedule = {"loads": 0.3, "steps": 10, "stop_below": 0.3}
    case = specimen(outline, 0.4, load={"where": {"x": 5}}, schedule=schedule)
    expected = peak(run(case.updated({"intact": {"region": {"y": [7, 10]}}})))
    rows = run(case)
    assert peak(rows) == pytest.approx(expected, rel=0.02)
    resumed = run_case(case, MPI.COMM_WORLD.bcast(tmp_path), resume=True, quiet=True)
    assert column(resumed, "reaction").tolist() == column(rows, "reaction").tolist()


@pytest.mark.parallel([1, 2])
def test_part_that_breaks_loose_under_a_force_ends_the_run(run, tmp_path):
    sideways = {"where": {"y": 10}, "force": {"x": 0.1}, "constant": True}
    pulled = notched(schedule={"loads": 0.2, "steps": 4})
    with refused("has broken loose.*no equilibrium"):
        run(pulled.updated({"load": [pulled.to_dict()["load"][0], sideways]}))
    rows = read_table(MPI.COMM_WORLD.bcast(tmp_path) / "history.csv")
    assert rows[-1]["reaction"] > 0 and max(column(rows, "work")) < 5


def test_force_is_raised_up_to_the_peak(run, tmp_path):
    hung = notched(load={"displacement": None, "force": {"y": 1}})
    controlled = {"loads": 100, "steps": 10, "control": "crack", "stop_below": 0.9}
    expected = peak(run(hung.updated({"schedule": controlled})))
    with refused("has broken loose"):
        run(hung.updated({"schedule": {"loads": 100, "steps": 2}}))
    assert peak(read_table(tmp_path / "history.csv")) == pytest.approx(expected, rel=0.01)


def plate_with_a_hole(**schedule):
    return specimen(
        rectangle(30, 30),
        0.3,
        mesh={"holes": {"centre": [15, 15], "radius": 1}},
        model={"plane": "strain"},
        support=[{"where": {"y": 0}, "fix": "y"}, {"where": {"x": 0}, "fix": "x"}],
        schedule=schedule,
    )


def test_crack_starts_at_a_hole_whatever_the_cells(run):
    case = plate_with_a_hole(loads=0.26, steps=4, stop_below=0.9)
    zones = ({"points": [[13, 15], [17, 15]], "resolution": each} for each in (2, 5))
    coarse, fine = (peak(run(case.updated({"mesh": {"refine": zone}}))) for zone in zones)
    assert coarse == pytest.approx(fine, rel=0.01)


def test_adaptive_mesh_leaves_evenly_stressed_material_coarse(run):
    case = plate_with_a_hole(loads=0.22, steps=11)
    zone = {"points": [[0, 15], [30, 15]], "margin": 5}
    adapted, by_hand = (
        run(case.updated({"mesh": m}))[-1] for m in ({"adapt": True}, {"refine": zone})
    )
    assert adapted["unknowns"] < by_hand["unknowns"]
    assert adapted["reaction"] == pytest.approx(by_hand["reaction"], rel=0.005)


def test_fluid_stays_in_an_edge_crack(run):
    case = specimen(
        rectangle(20, 20, -20),
        0.1,
        mesh={"refine": {"points": [[0, 0], [3, 0]]}},
        initial_crack={"points": [[0, 0], [1, 0]]},
        support={"where": [1, 2, 3]},
        load=[{"crack_volume": 1}],
        schedule={"loads": 1e-3},
    )
    assert peak(run(case)) == pytest.approx(1e-3 * E / (1.258 * math.pi), rel=0.08)
