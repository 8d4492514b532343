"""The scripts in benchmarks/ run, on sizes far too small to time."""

import os
import re

import pytest
from problems import ROOT, column, shell

from firedrake_pfspin.cases import load_case, run_case
from firedrake_pfspin.cases.results.storage import read_table

PEERS = os.environ.get("PEER_PYTHON")
needs_peers = pytest.mark.skipif(not PEERS, reason="PEER_PYTHON is not set; see .ci/run")


def table(script, *words, **keywords):
    out, _ = shell("python", ROOT / "benchmarks" / script, *words, **keywords)
    rows = [re.split(r" *\| *", line)[1:-1] for line in out.splitlines() if line.startswith("| ")]
    return [dict(zip(rows[0], row, strict=False)) for row in rows[2:]], out


@pytest.mark.parametrize("style", [[], ["--script", "typed", "--repeats", 2]])
def test_speed(style):
    rows, _ = table(
        "speed.py", ROOT / "tests" / "data" / "plain-slit.toml", "--split", "none", *style
    )
    assert [row["solver"] for row in rows] == ["baseline", "fast", "fast, phase field first"][
        : 2 + bool(style)
    ]
    assert all(row["agrees"].startswith("yes") for row in rows)
    assert int(rows[1]["iterations"]) < int(rows[0]["iterations"])


def test_scaling():
    small, large = table("scaling.py", "fast_amg", 500, 1000)[0]
    assert int(small["unknowns"]) == 507 and int(large["unknowns"]) == 1083
    assert int(small["iterations"]) > 4 and float(large["seconds per iteration"]) > 0


def test_adaptivity():
    flags = ("--length-scale", 0.06, "--steps", 20, "--meshes", "adaptive,bisected,own,uniform")
    adaptive, *others = table("adaptivity.py", "shear", *flags)[0]
    assert int(adaptive["refinements"]) > 0 and [row["refinements"] for row in others] == ["0"] * 3
    assert all(float(row["crack gap"]) < 3 for row in others)


def test_adaptive_memory():
    adapted, fresh = re.findall(r"([\d,]+) unknowns, (\d+)", table("adaptive_memory.py", 0.04)[1])
    assert adapted[0] == fresh[0] and int(adapted[1]) > int(fresh[1]) == 0


def test_crack_control(tmp_path):
    flags = ("--length-scale", 0.05, "--solvers", "fast", "--output", tmp_path)
    _, controlled = table("crack_control.py", "tension", *flags)[0]
    assert float(controlled["imbalance"][:-1]) < 2 and (tmp_path / "snap-back.png").exists()


def test_widths():
    rows, _ = table("widths.py", "--cells", "6x6")
    assert {row["lanes"] for row in rows} >= {"2"}
    assert all(float(row["solve"]) > 0 < float(row["solve, CHOLMOD"]) for row in rows)


@needs_peers
def test_peer():
    flags = ("--length-scale", 0.05, "--steps", 40, "--linear-solvers", "scipy")
    rows, _ = table("peer.py", PEERS, "tension", *flags)
    ours, theirs = (float(row["last crack energy"]) for row in rows)
    assert theirs == pytest.approx(ours, rel=0.05)


@pytest.mark.parametrize("scheme", [[], ["--time-step", 0.05]], ids=["explicit", "implicit"])
def test_dynamics(scheme):
    case = ROOT / "tests" / "data" / "struck-slit.toml"
    rows, _ = table("dynamics.py", case, "--windows", 2, "--window", 5, *scheme)
    gaps = [
        float(row[f"gap in {name}"]) for row in rows for name in ("displacement", "phase_field")
    ]
    assert len(gaps) == 4 and max(gaps) < 1e-3


@needs_peers
def test_dynamics_peer():
    flags = ("--length-scale", 1.5, "--steps", 40)
    ours, theirs = table("dynamics_peer.py", PEERS, "kalthoff", *flags)[0]
    assert float(theirs["norm of u"]) == pytest.approx(float(ours["norm of u"]), rel=0.01)


def test_kalthoff_has_the_power_and_the_energies_of_its_references(tmp_path):
    shell("pfspin", "run", "kalthoff", "--length-scale", 0.8, "--output", tmp_path)
    rows = {row["figure"]: row for row in table("kalthoff.py", tmp_path)[0]}
    assert 60 < float(rows["Angle at 20 mm"]["here"]) < 75
    for name in ("Power from 1 to 3 µs", "Kinetic energy at 10.19 µs"):
        assert float(rows[name]["here"]) == pytest.approx(float(rows[name]["reference"]), rel=0.05)


def test_rethores_crack_starts_on_the_measured_path_along_which_j_falls(tmp_path):
    changes = {"material": {"length_scale": 0.2}, "schedule": {"loads": 0.54, "steps": 2}}
    run_case(load_case(ROOT / "demos" / "rethore.toml").updated(changes), tmp_path, quiet=True)
    (early, last), out = table("rethore.py", tmp_path, "--tips", 5, 15)
    end, gap = map(float, re.findall(r"\d+\.\d+", out)[:2])
    assert end < 63 and gap < 1  # the notch ends at x = 64.6
    assert float(early["J"]) > 0.43 > float(last["J"])


def test_reading():
    (row,) = table("reading.py", "abaqus.inp", "--cells", 2000)[0]
    assert row["File"] == "abaqus.inp" and float(row["Ratio"]) > 0


def test_long_run():
    _, out = table("long_run.py", "fast", 10, "--length-scale", 0.3)
    assert [int(step) for step in re.findall(r"step (\d+): \d+\.\d MB", out)] == [*range(1, 11)]


def test_paper_studies(tmp_path):
    sizes = ("--sweep-length-scale", 0.3, "--length-scales", 0.3, "--steps", 3)
    solvers = ("--sweep-solvers", "mspin_direct", "--solvers", "am_nd,mspin+band")
    rows, out = table("paper_studies.py", *sizes, *solvers, cwd=tmp_path)
    assert [row["status"] for row in rows[:6]] == ["finished"] * 6
    # The crack then jumps, and on this coarse mesh the two methods end in different minima.
    assert [abs(float(gap)) < 0.1 for gap in re.findall(r"peak (\S+)%", out)] == [True, True]


def test_research_models():
    loop, *others = table("research_models.py", "fourth_order", "--fineness", 0.6)[0]
    assert [row["way"] for row in others] == ["mixed", "coupled"]
    for row in others:
        assert abs(float(row["peak force"][:-1])) < 0.5 and abs(float(row["last crack"][:-1])) < 2
        assert int(row["iterations"]) < int(loop["iterations"])


def test_interruptions():
    (row,) = table("interruptions.py", "--runs", 1, "--steps", 2)[0]
    assert "LOST" not in row["outcomes"] and float(row["force gap"]) < 1e-3


def test_first_run():
    _, out = table("first_run.py", ROOT / "tests" / "data" / "plain-slit.toml", "--split", "none")
    cold, warm, _ = map(float, re.findall(r"([\d.]+) s", out))
    assert cold > 0 < warm


def test_other_models():
    _, out = table("other_models.py", "anisotropic_toughness", "--coarse")
    angles = re.findall(r"angle ([\d.]+)  expected ([\d.]+)", out)
    assert len(angles) == 2 and "times faster" in out
    assert all(abs(float(found) - float(expected)) < 3 for found, expected in angles)


def test_paper_sizes(tmp_path):
    table("paper_sizes.py", "tension", "--coarsen", 50, "--solvers", "fast", "--output", tmp_path)
    forces = column(read_table(tmp_path / "tension" / "fast" / "history.csv"), "reaction")
    assert 0 < forces.argmax() < len(forces) - 1


def test_count_messages(tmp_path):
    library = tmp_path / "count.so"
    shell("mpicc", "-shared", "-fPIC", "-o", library, ROOT / "benchmarks" / "count_messages.c")
    script = ("python", ROOT / "benchmarks" / "scaling.py", "fast_amg", 500)
    printed = "".join(shell("env", f"LD_PRELOAD={library}", *script, ranks=2))
    assert min(map(int, re.search(r"(\d+) messages\D+(\d+) collectives", printed).groups())) > 100


def test_griffith():
    cut, initial = table("griffith.py", "--cracks", "AT1", "--resolutions", 2, 4, "--steps", 3, 30)[
        0
    ]
    for row in (cut, initial):
        assert abs(float(row["from Griffith"][:-1])) < 5
        assert float(row["by cells"][:-1]) < 2 and float(row["by steps"][:-1]) < 1


def test_splits():
    (row,), _ = table("splits.py", "--splits", "star-convex-5", "--length-scale", 0.5)
    assert float(row["sliding"][:-1]) < 5 and float(row["closing"][:-1]) > 90
    assert row["shear"].count("°") == 1 and float(row["platen"].split()[-1]) > 3


def test_same_crack():
    flags = (
        "--plates",
        1,
        "--length-scale",
        0.4,
        "--steps",
        2,
        0,
        "--solvers",
        "fast",
        "--ranks",
        1,
    )
    assert "1 of 1 specimens" in table("same_crack.py", "holes", *flags)[1]


@pytest.mark.parametrize("plane", ["strain", "stress"])
def test_strength_fit(plane):
    out = table("strength_fit.py", plane, "--materials", 2, "--seed", 3)[1]
    assert float(re.search(r"As it is.* (\S+)% at most", out)[1]) < 7
