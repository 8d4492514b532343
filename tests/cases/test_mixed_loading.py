"""Platens, and initial cracks whose faces touch and slide."""

import math
import re

import firedrake as fd
import numpy as np
import pytest
from problems import ROOT, broken_points, column, plate, refused, shell, solved

from firedrake_pfspin import Probe, fracture
from firedrake_pfspin.cases import load_case, run_case
from firedrake_pfspin.cases.run.doubts import doubts_about
from firedrake_pfspin.cases.specimen.selections import lay_out

TOP, BASE = {"y": 1}, {"where": {"y": 0}}


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("thickness", [None, 0.3])
def test_platen_moves_as_the_displacement_that_needs_its_force(thickness):
    depth = [0.1] * bool(thickness)
    probes = [
        {"name": f"{axis} {x}", "at": [x, 1, *depth], "displacement": axis}
        for axis in "xy"
        for x in (0, 1)
    ]
    probes += [{"name": axis, "where": TOP, "reaction": axis} for axis in "xy"]
    case = plate(mesh={"thickness": thickness}, model={"split": "none"}, support=[BASE])
    (moved,), _ = solved(case.updated({"load": {"displacement": {"x": 2}}, "probe": probes}))
    platen = {"where": TOP, "force": {axis: 1e4 * moved[axis] for axis in "xy"}, "rigid": True}
    (pushed,), _ = solved(case.updated({"load": [platen], "probe": probes[:4]}))
    assert [pushed[probe["name"]] for probe in probes[:4]] == pytest.approx(
        [2e-4, 2e-4, 1e-4, 1e-4], rel=1e-3
    )
    assert pushed["work"] == pytest.approx(moved["work"], rel=1e-3)


def test_shear_force_is_held_while_the_platen_is_lifted():
    shear = {"where": TOP, "force": {"x": 3e-5}, "rigid": True, "constant": True}
    case = plate(
        model={"plate_thickness": 5},
        support=[BASE],
        load=[shear, {"where": TOP, "displacement": {"y": 1}}],
        probe={"name": "shear", "where": {"y": 0}, "reaction": "x"},
        schedule={"steps": 3},
    )
    assert column(solved(case)[0], "shear") == pytest.approx([-3e-5] * 3)


def test_platen_keeps_a_body_on_one_point_from_turning():
    load = {"where": TOP, "force": {"y": 1}, "rigid": True}
    case = plate(support=[{"where": {"x": 0, "y": 0}}], load=[load])
    assert solved(case)[0][0]["elastic_energy"] < 1e-6
    with refused("free to rotate"):
        solved(case.updated({"load": {"rigid": False}}))


@pytest.mark.parallel([1, 2])
def test_flat_punch_of_a_script_has_boussinesqs_stiffness():
    radii = np.concatenate([1 - np.geomspace(1, 1e-3, 20), [1], 1 + np.geomspace(1e-3, 500, 40)])
    mesh = fd.TensorRectangleMesh(radii, np.append(0, np.geomspace(1e-3, 500, 40)))
    x, y = fd.SpatialCoordinate(mesh)
    under = fd.Function(fd.FunctionSpace(mesh, "HDiv Trace", 0))
    mesh = fd.RelabeledMesh(
        mesh, [under.interpolate(fd.conditional(fd.And(x < 1, y < 1e-9), 1, 0))], [7]
    )
    u = fd.Function(V := fd.VectorFunctionSpace(mesh, "CG", 2))
    material = fracture.Material.from_young_poisson(7.0, 0.3, 1, 1)
    model = fracture.FractureModel(material, split=fracture.no_split, axisymmetric=True)
    platen = fracture.Platen(u, fd.ds(7), (None, 3.0), 7.0, model.weight(u))
    energy = model.elastic_energy(u, fd.Function(fd.FunctionSpace(mesh, "CG", 2))) - platen.work
    fd.solve(fd.derivative(energy, u) == 0, u, fd.DirichletBC(V, 0, 4))
    depths = [Probe.displacement(u, (r, 0), 1)() for r in (0, 0.9)]
    print(f"the punch's depth is {depths[0] / (3 * 0.91 / 14):.4f} of the closed form")
    assert depths == pytest.approx([3 * 0.91 / (2 * 7)] * 2, rel=0.005)


BAD = {
    "one piece, and this one has 2": {
        "where": [{"y": 1, "x": [0, 0.25]}, {"y": 1, "x": [0.75, 1]}]
    },
    "moves as one along x, but cannot": {"force": {"x": 1}},
    "rigid goes with a force": {"force": None, "traction": {"y": 1}},
    "needs boundary facets": {"where": {"x": 1, "y": 1}},
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_platen_is_refused(cause):
    with refused(cause):
        solved(plate(load=[{"where": TOP, "force": {"y": 1}, "rigid": True} | BAD[cause]]))


def slanted(angle, split, strain, **changes):
    """A crack of the half-length 1 in a wide plate, which is stretched along y."""
    tip = [math.cos(angle), math.sin(angle)]
    path = [[-tip[0], -tip[1]], tip]
    zone = {"points": path, "margin": 20, "resolution": 0.25}
    return plate(
        mesh={"outline": [[-9, -9], [9, -9], [9, 9], [-9, 9]], "size": 0.6, "refine": zone},
        material={"length_scale": 0.005},
        model={"crack": "AT1", "irreversibility": "bounds", "split": split, "plane": "stress"},
        initial_crack={"points": path},
        support=[{"where": 1, "fix": "y"}, {"where": {"x": -9, "y": -9}, "fix": "x"}],
        load=[{"where": 3, "traction": {"y": strain}}],
        probe=[{"name": axis, "j_integral": axis, "at": tip, "radius": 0.6} for axis in "xy"],
    ).updated(changes)


@pytest.mark.parametrize("split", ["none", "spectral", "volumetric-deviatoric"])
@pytest.mark.parametrize("sign", [1, -1], ids=["opened", "closed"])
def test_slanted_initial_crack_releases_what_a_real_one_does(split, sign):
    """Pulled, it has both modes. Pressed, its faces touch, and only the sliding is left.
    Faces that passed through each other would give 2.8 times that, and locked ones nothing."""
    angle = math.radians(37)
    (row,), _ = solved(slanted(angle, split, sign))
    sine, cosine = math.sin(angle), math.cos(angle)
    expected = 1e-8 * math.pi * cosine**2 * (sine**2 + cosine**2 * (sign > 0))
    print(f"J is {(row['x'] * cosine + row['y'] * sine) / expected:.3f} of the closed form")
    assert row["x"] * cosine + row["y"] * sine == pytest.approx(
        expected, rel=0.06 if sign > 0 else 0.15
    )


def test_initial_crack_that_cannot_be_a_real_one_gets_a_warning():
    def doubts(points, length):
        case = plate(initial_crack={"points": points}, material={"length_scale": length})
        return " ".join(doubts_about(case, lay_out(case)))

    assert not doubts([[0, 0.5], [0.5, 0.5]], 0.5)
    assert "is blunt" in doubts([[0, 0.5], [0.5, 0.5]], 0.05)
    assert "no faces that slide" in doubts([[0, 0.4], [0.5, 0.5], [0, 0.6], [0, 0.4]], 0.5)


@pytest.mark.parametrize("length", [3, pytest.param(1.5, marks=pytest.mark.slow)])
def test_nooru_mohameds_square_gets_a_curved_crack_from_each_notch(length, tmp_path):
    case = load_case(ROOT / "demos" / "nooru_mohamed.toml")
    case = case.updated({"material": {"length_scale": length}})
    rows = run_case(case.updated({"schedule": {"steps": [2, 20]}}), tmp_path, quiet=True)
    assert column(rows, "shear")[1:] == pytest.approx(-1e4, rel=1e-4)
    x, y = broken_points(tmp_path, 0.3) - 100
    for side in (-1, 1):
        along, across = (side * each[side * (y + 0.15 * x) > 0] for each in (x, y))
        bend, *_ = fit = np.polyfit(along, across, 2)
        start, end = np.degrees(np.arctan(np.polyval(np.polyder(fit), (75, along.min()))))
        print(f"to {across.max():.0f} from the middle, at {start:.0f} to {end:.0f} degrees")
        assert np.abs(across - np.polyval(fit, along)).max() < 2 * length
        assert along.max() > 70 and along.min() < -30 and across.max() > 20 and bend < 0


@pytest.mark.slow
def test_rethores_crack_follows_the_measured_path_to_where_griffith_stops_it(tmp_path):
    run_case(load_case(ROOT / "demos" / "rethore.toml"), tmp_path, quiet=True)
    out, _ = shell("python", ROOT / "benchmarks" / "rethore.py", tmp_path, "--tips", 7, 9)
    print(out)
    end, gap, first, before, last, beyond = map(float, re.findall(r"\d+\.\d+", out))
    assert first > end > last and gap < 1 and before > 0.43 > beyond
