"""The Python blocks of the README and the manual run as pasted."""

import re

import firedrake as fd
import pytest
from problems import ROOT, shell

PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))
    if "```python" in page.read_text()
]


CHECKED_BELOW = ("README", "notched-plate", "recipes", "troubleshooting")


def blocks_of(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.S)


def run_blocks(page, folder, chosen=slice(None), ranks=1):
    """The blocks of a page are one script."""
    (folder / "pasted.py").write_text("\n".join(blocks_of(page)[chosen]))
    out, err = shell("python", "pasted.py", cwd=folder, ranks=ranks)
    assert "Warning" not in err
    return out


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.stem not in CHECKED_BELOW], ids=lambda page: page.stem
)
def test_page_of_the_manual(page, tmp_path):
    assert "nan" not in run_blocks(page, tmp_path).split()


def test_notched_plate_is_the_demo_and_has_the_peak_that_it_states(tmp_path):
    page = ROOT / "docs" / "notched-plate.md"
    forces = re.findall(r"force ([\d.]+)", run_blocks(page, tmp_path))
    assert f"rises to {max(forces)} kN" in page.read_text() and float(forces[-1]) < 0.01
    demo = (ROOT / "demos" / "notched_plate.py").read_text().splitlines()
    lines = "".join(blocks_of(page)).splitlines()
    assert all("import" in line or "preset" in line for line in set(lines) - set(demo))


@pytest.mark.parametrize("ranks", [1, 2])
def test_recipes_give_their_closed_forms(ranks, tmp_path):
    out = run_blocks(ROOT / "docs" / "recipes.md", tmp_path, ranks=ranks)
    stresses = [float(text) for text in re.findall(r"(?:stress|strength) (\S+)", out)]
    assert stresses == pytest.approx([6, 12, 0, 12, 12, 15], abs=0.01)
    assert "toughness 1.00 Gc" in out and int(re.search(r"iterations (\d+)", out)[1]) > 1
    assert float(re.search(r"resumed at 0.06, with damage (\S+)", out)[1]) > 10


def test_halved_steps_get_through_where_a_whole_one_fails():
    script = {}
    exec(*blocks_of(ROOT / "docs" / "troubleshooting.md"), script)
    V = fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1)
    z, load = fd.Function(V), fd.Constant(0.0)
    problem = fd.NonlinearVariationalProblem(fd.atan(z - load) * fd.TestFunction(V) * fd.dx, z)
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters={"snes_max_it": 6})
    with pytest.raises(fd.ConvergenceError):
        script["solve_in_halves"](solver, z, load, 4, cuts=0)
    script["solve_in_halves"](solver, z.assign(0), load.assign(0), 4)
    assert z.dat.data_ro == pytest.approx(4)


@pytest.mark.parametrize("script", [0, 1])
def test_readmes_plate_breaks_and_does_not_heal(script, tmp_path):
    out = run_blocks(PAGES[0], tmp_path, slice(script, script + 1))
    lifts, forces = zip(*re.findall(r"lift ([\d.]+)  force ([\d.]+)", out), strict=True)
    first, *_, broken, unloaded = (float(f) / float(u) for f, u in zip(forces, lifts, strict=True))
    assert broken < 0.05 * first and unloaded < 1.5 * broken
