"""A strength of the material's own, on the glass of Kamarei et al.'s "nine circles"."""

import math

import numpy as np
import pytest
from problems import ROOT, broken_points, column, plate, refused, shell, solved, stepper_for

from firedrake_pfspin import preset
from firedrake_pfspin.cases import Case, load_case, run_case
from firedrake_pfspin.cases.results.storage import read_table
from firedrake_pfspin.cases.run.by_crack import CrackStepper

E, NU, TOUGHNESS = 70e3, 0.22, 0.01


def glass(width, height, length, plane, **tables):
    material = {"young_modulus": E, "poisson_ratio": NU, "toughness": TOUGHNESS}
    material |= {"tensile_strength": 40, "compressive_strength": 1000, "length_scale": length}
    whole = {
        "mesh": {"outline": [[0, 0], [width, 0], [width, height], [0, height]]},
        "material": material,
        "model": {"strength": "drucker-prager", "plane": plane},
        "support": {"where": {"y": 0}, "fix": "y"},
        "load": {"where": {"y": height}, "displacement": {"y": 1}},
        "schedule": {"loads": 1, "steps": 1},
        "output": {"figures": False},
    }
    return Case.from_dict(whole).updated(tables)


def around(load, low=0.9, high=1.1, steps=40):
    return {"loads": [low * load, high * load], "steps": [1, steps]}


def until_it_softens(case):
    rows = []
    for row in stepper_for(case).steps():
        if rows and row["reaction"] < rows[-1]["reaction"]:
            return rows
        rows.append(row)
    raise AssertionError("It has not broken.")


@pytest.mark.parallel([1, 2])
def test_rod_breaks_at_the_tensile_strength():
    """One of the steps ends right at the onset, where the damage is nothing but round-off."""
    case = glass(2, 15, 0.16, "axisymmetric", mesh={"size": 0.08}, schedule=around(40 * 15 / E))
    stress = until_it_softens(case)[-1]["reaction"] / (4 * math.pi)
    print(f"the rod breaks at {stress:.2f}")
    assert stress == pytest.approx(40, rel=0.005)


def test_disc_breaks_at_the_biaxial_strength():
    stretch = {"load": {"where": {"x": 5, "y": None}, "displacement": {"x": 1, "y": None}}}
    schedule = around(27.03 * (1 - NU) * 5 / E)
    case = glass(5, 0.04, 0.016, "axisymmetric", mesh={"size": 0.005}, schedule=schedule, **stretch)
    stress = until_it_softens(case)[-1]["reaction"] / (2 * math.pi * 5 * 0.04)
    print(f"the disc breaks at {stress:.2f}")
    assert stress == pytest.approx(27.03, rel=0.02)


def test_strip_tears_by_griffiths_law():
    critical = math.sqrt(2 * TOUGHNESS * 5 * (1 - NU**2) / E)
    zone = {"points": [[9.8, 2.5], [11.5, 2.5]], "margin": 5, "resolution": 3.2}
    case = glass(
        50,
        5,
        0.04,
        "stress",
        mesh={
            "size": 0.25,
            "refine": zone,
            "cut": {"points": [[0, 2.5], [10, 2.5]], "width": 0.002},
        },
        support={"fix": ["x", "y"]},
        load={"displacement": {"x": 0}},
        probe={"name": "J", "j_integral": "x"},
        schedule=around(critical),
    )
    last = until_it_softens(case)[-1]
    print(
        f"the grips part by {last['load'] / critical:.3f} of the closed form, J = {last['J']:.5f}"
    )
    assert last["load"] == pytest.approx(critical, rel=0.07)
    assert last["J"] == pytest.approx(TOUGHNESS * (last["load"] / critical) ** 2, rel=0.02)


def tada(crack):
    share = crack / 5
    factor = np.polyval([30.38, -21.71, 10.55, -0.231, 1.122], share)
    return math.sqrt(E * TOUGHNESS / (math.pi * crack)) / factor


def notched_strength(crack):
    zone = {"points": [[0, 12.5], [crack + 0.5, 12.5]], "margin": 4, "resolution": 3.2}
    slit = {"points": [[0, 12.5], [crack, 12.5]], "width": 0.002}
    case = glass(
        5,
        25,
        0.08,
        "stress",
        mesh={"size": 0.25, "refine": zone, "cut": slit},
        support=[{"where": {"y": 0}, "fix": "y"}, {"where": {"x": 5, "y": 0}, "fix": "x"}],
        load={"displacement": None, "traction": {"y": 1}},
        schedule={"loads": 45, "steps": 10, "control": "crack", "stop_below": 0.95},
    )
    stepper = CrackStepper(case, stepper_for(case).specimen, preset("fast"))
    return max(row["load"] for row in stepper.steps())


@pytest.mark.parametrize(
    "cracks", [(0.025, 1.5), pytest.param((0.025, 0.1, 0.5, 1, 1.5), marks=pytest.mark.slow)]
)
def test_edge_notch_goes_from_the_strength_to_griffiths_law(cracks):
    stresses, limits = np.array([(notched_strength(a), min(40, tada(a))) for a in cracks]).T
    print(f"the notches break at {stresses.round(2)}, and the limits are {limits.round(2)}")
    assert (np.diff(stresses) < 0).all() and (stresses < 1.07 * limits).all()
    assert (stresses / limits)[[0, -1]] == pytest.approx([1, 1], abs=0.1)


def ring_and_cone(folder):
    r, y = broken_points(folder)
    ring, depth = r[y > 25 - 1e-9].mean(), 25 - y
    angle = math.degrees(math.atan(np.polyfit(r[depth > 0.3], depth[depth > 0.3], 1)[0]))
    print(f"a ring at {ring:.2f}, and a cone at {angle:.1f} degrees to {depth.max():.2f}")
    return ring, angle, depth.max()


@pytest.mark.parametrize("length", [0.12, pytest.param(0.04, marks=pytest.mark.slow)])
def test_indentation_makes_a_ring_and_then_a_cone(length, tmp_path):
    case = load_case(ROOT / "demos" / "indentation.toml")
    run_case(case.updated({"material": {"length_scale": length}}), tmp_path, quiet=True)
    ring, angle, depth = ring_and_cone(tmp_path)
    assert broken_points(tmp_path)[0].min() > 1.1 and ring < 2 and depth > 0.6 and 15 < angle < 35


@pytest.mark.parametrize(
    ("solver", "count"), [pytest.param("am_nd", None, marks=pytest.mark.slow), ("fast", 10)]
)
def test_two_ranks_make_the_same_cone(solver, count, tmp_path):
    """The ring forms in a jump after `count` steps. With `fast`, round-off decides its end."""
    command = ("pfspin", "run", ROOT / "demos" / "indentation.toml", "--length-scale", 0.12)
    tables = []
    for ranks in (1, 2):
        shell(*command, "--solver", solver, "--output", tmp_path / str(ranks), ranks=ranks)
        tables.append(read_table(tmp_path / str(ranks) / "history.csv"))
    for name in ("reaction", "fracture_energy"):
        one, two = (column(rows, name) for rows in tables)
        print(f"{name} differs by {np.abs(two - one).max() / one.max():.3%}")
        assert two[:count] == pytest.approx(one[:count], abs=1e-3 * one[:count].max())
    gaps = np.subtract(*(ring_and_cone(tmp_path / ranks) for ranks in "12"))
    assert (np.abs(gaps) < (0.12, 3, 0.12)).all()


def test_struck_bar_spalls_at_the_strength(tmp_path):
    """A pull of 0.7 times the strength does no harm, until the held end doubles it."""
    speed = 0.7 * 40 / math.sqrt(E)
    case = glass(
        0.1,
        4,
        0.1,
        "stress",
        material={"density": 1, "poisson_ratio": 0},
        load={"displacement": None, "velocity": {"y": speed}, "amplitude": [[0, 0], [2e-3, 1]]},
        dynamics={},
        schedule={"loads": 0.028, "steps": 2},
    )
    before, after = column(run_case(case, tmp_path, quiet=True), "fracture_energy")
    assert before == 0 and after > 0.05 * TOUGHNESS and broken_points(tmp_path)[1].max() < 1


def test_two_materials_break_at_the_lower_strength():
    case = glass(0.2, 2, 0.1, "stress", schedule=around(30 * 2 / E))
    weak = case.to_dict()["material"][0] | {"tensile_strength": 30, "region": {"y": [0.6, 1.4]}}
    held = [{"where": {"y": 0}, "fix": "y"}, {"where": {"x": 0}, "fix": "x"}]
    case = case.updated({"material": [case.to_dict()["material"][0], weak], "support": held})
    assert until_it_softens(case)[-1]["reaction"] / 0.2 == pytest.approx(30, rel=0.02)


def test_check_gives_the_strength_that_the_model_implies(tmp_path):
    flags = ("--model", "AT1", "--split", "none", "--output", tmp_path)
    out, _ = shell("pfspin", "check", "l-panel", *flags)
    data = load_case("l-panel").material[0]
    modulus = data.shear_modulus * (2 + data.lame_lambda / (data.lame_lambda + data.shear_modulus))
    strength = math.sqrt(
        3 * modulus / (1 - data.poisson**2) * data.toughness / (8 * data.length_scale)
    )
    assert f"the tensile_strength is {strength:.4g}" in out


def test_built_in_case_has_a_strength_for_pf_czm_alone(tmp_path):
    out, _ = shell("pfspin", "check", "bending", "--model", "PF-CZM", "--output", tmp_path)
    assert "With PF-CZM, the tensile_strength is 0.15," in out
    with refused("tensile_strength of 0.3, but AT2"):
        run_case(load_case("bending").updated({"material": {"tensile_strength": 0.3}}), tmp_path)


def test_compressive_strength_that_the_model_lacks_is_refused(tmp_path):
    strengths = {"tensile_strength": 0.1, "compressive_strength": 1}
    with refused("compressive_strength of 1, but PF-CZM .* has 0.1"):
        run_case(plate(model={"crack": "PF-CZM", "split": "none"}, material=strengths), tmp_path)


BAD = {
    "must be above tensile_strength": {"material": {"compressive_strength": 30}},
    "too large for the strength": {"material": {"length_scale": 0.2}},
    "needs a tensile_strength": {"material": {"tensile_strength": None}},
    "made for AT1": {"model": {"split": "spectral"}},
    "Stability needs an energy": {"output": {"stability": True}},
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_strength_is_refused(cause, tmp_path):
    with refused(cause):
        run_case(glass(1, 1, 0.1, "axisymmetric").updated(BAD[cause]), tmp_path)


def test_strength_implies_its_model_however_a_case_gets_it():
    strengths = {"tensile_strength": 0.1, "compressive_strength": 1}
    case = plate(material=strengths)
    assert case == plate(material=strengths, model={"strength": "Drucker-Prager"})
    assert (case.model.crack, case.model.split, case.model.irreversibility) == (
        "AT1",
        "none",
        "bounds",
    )
    assert Case.from_dict(case.to_dict()) == case
    assert column(solved(case)[0], "reaction") == pytest.approx(1e-4 / 0.91)
