"""Each demo prints what it says that it does."""

import re

import meshio
import numpy as np
import pytest
from problems import ROOT, shell

from firedrake_pfspin.cases.results.folder import frame_files
from firedrake_pfspin.cases.results.storage import read_table


def test_notched_plate_demo():
    out, _ = shell("python", ROOT / "demos" / "notched_plate.py", "fast")
    forces = [float(force) for force in re.findall(r"force ([\d.]+)", out)]
    stated = re.search(r"peak force of ([\d.]+)", (ROOT / "demos" / "notched_plate.py").read_text())
    assert max(forces) == pytest.approx(float(stated[1]), rel=0.01) and forces[-1] < 0.01


def test_joule_heating_demo():
    out, _ = shell("python", ROOT / "demos" / "joule_heating.py", "aspin")
    assert float(re.search(r"hottest ([\d.]+)", out)[1]) == pytest.approx(2**0.5, rel=1e-3)


def test_adaptive_mesh_demo():
    path = ROOT / "demos" / "adaptive_mesh.py"
    out, _ = shell("python", path, ranks=2)
    forces = [float(force) for force in re.findall(r"force ([\d.]+)", out)]
    stated = float(re.search(r"peak force is ([\d.]+)", path.read_text())[1])
    assert max(forces) == pytest.approx(stated, rel=0.01) and forces[-1] < 0.01


def test_demo_prints_the_peak_that_it_states():
    path = ROOT / "demos" / "from_staggered_loop.py"
    forces = [float(force) for force in re.findall(r"force ([\d.]+)", shell("python", path)[0])]
    assert max(forces) == float(re.search(r"peak force of ([\d.]+)", path.read_text())[1])


def coarse(demo, method="fast"):
    """What a demo prints on two ranks: the numbers after each word."""
    out, _ = shell(
        "python", ROOT / "demos" / f"{demo}.py", method, "coarse", ranks=1 + (method != "loop")
    )
    return lambda word: np.array(re.findall(rf"{word} ([\d.]+)", out), dtype=float)


def test_thermal_shock_leaves_fewer_cracks_at_depth():
    printed = coarse("thermal_shock")
    near, middle, deep = printed("cracks")
    assert printed("closed form") == pytest.approx([1], abs=0.005) and near > middle >= deep > 0


def test_fatigue_follows_a_power_law():
    printed = coarse("fatigue")
    assert printed("measured") == pytest.approx(printed("G"), rel=0.05)  # from a few cycles
    assert (np.diff(printed("cycle")) > 0).all() and printed("misfit")[0] < 5


def test_crack_turns_towards_the_weak_direction():
    printed = coarse("anisotropic_toughness")
    assert printed("angle") == pytest.approx(printed("expected"), abs=3)


def test_rubber_tears_at_the_stretch_of_rivlin_and_thomas():
    printed = coarse("finite_strain")
    assert printed("stretch") == pytest.approx(printed("expected"), abs=0.03)


def test_metal_breaks_as_in_its_own_loop():
    found, expected = (coarse("ductile_fracture", method)("force") for method in ("fast", "loop"))
    assert found == pytest.approx(expected, abs=0.005 * expected.max())
    # The demo's steps end while the band still carries 22% of the peak.
    assert expected[-1] < 0.3 * expected.max()


def test_fluids_pressure_falls_as_sneddons():
    printed = coarse("hydraulic_fracture")
    assert printed("pressure")[-6:] == pytest.approx(printed("expected")[-6:], rel=0.03)


def test_incompressible_block_tears_at_the_stretch_of_rivlin_and_thomas():
    printed = coarse("incompressible_fracture")
    # The coarse run tears at 1.30, and the full one at 1.265, where 1.273 is expected.
    assert printed("stretch") == pytest.approx(printed("expected"), abs=0.03)


def test_crack_in_the_beam_twists_towards_its_cross_section(tmp_path):
    flags = ("--length-scale", 5, "--steps", 8, "--output", tmp_path)
    shell("pfspin", "run", ROOT / "demos" / "twisting_crack.toml", *flags)
    frame = meshio.read([*frame_files(tmp_path).values()][-1])
    x, y, z = frame.points[frame.point_data["phase_field"].ravel() > 0.95].T
    notch, above = (np.polyfit(z[part], x[part], 1)[0] for part in (y < 20, y > 28))
    assert abs(above) < notch / 2


def test_five_benchmarks_run(tmp_path):
    shell(ROOT / "demos" / "benchmarks.sh", 1, "--length-scale", 20, "--steps", 1, cwd=tmp_path)
    histories = [read_table(path) for path in tmp_path.glob("results/paper/*/history.csv")]
    assert len(histories) == 5 and all(rows[0]["reaction"] > 0 for rows in histories)
