"""The command line, the demos, the documented commands and the wheel."""

import csv
import os
import pty
import re
import shlex
import shutil
import sys
import termios

import pytest
from PIL import Image
from problems import ROOT, built_in, column, launch, plate, shell

from firedrake_pfspin import __version__
from firedrake_pfspin.cases import run_case
from firedrake_pfspin.cases.comparison import compare
from firedrake_pfspin.cases.layout import lay_out
from firedrake_pfspin.cases.report import draw_supports
from firedrake_pfspin.simulation.storage import read_table, write_table

SLIT = ROOT / "tests" / "data" / "slit.toml"


def test_tutorial(tmp_path):
    text = (ROOT / "docs" / "tutorial.md").read_text()
    shutil.copy(ROOT / "docs" / "tutorial" / "plate.msh", tmp_path)
    (tmp_path / "plate.toml").write_text(re.search(r"```toml\n(.*?)```", text, re.S)[1])
    commands = re.findall(r"(?m)^\$ (.*pfspin .*)$", text)
    assert len(commands) >= 3
    printed = "".join(shell(*shlex.split(command), cwd=tmp_path)[0] for command in commands)
    folder = tmp_path / "results" / "plate"
    forces = column(read_table(folder / "history.csv"), "reaction")
    assert "'bottom':" in printed and forces[-1] < 0.1 * forces.max()
    assert forces.max() == pytest.approx(
        float(re.search(r"Peak reaction ([\d.]+)", text)[1]), rel=0.01
    )
    for name in ("supports", "force", "energy", "iterations", "crack"):
        assert Image.open(folder / f"{name}.png").convert("L").getextrema() == (0, 255)
    assert Image.open(folder / "crack.gif").n_frames > 3
    assert list(folder.glob("convergence-*.png"))


def test_init_writes_a_case_that_runs_with_a_progress_bar(tmp_path):
    shell("pfspin", "init", cwd=tmp_path)
    assert "exists" in shell("pfspin", "init", cwd=tmp_path, expect=1)[1]
    controller, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = ("pfspin", "run", "specimen.toml", "-citations")
    process = launch(*command, cwd=tmp_path, stdout=terminal, stderr=terminal)
    os.close(terminal)
    shown = b""
    with pytest.raises(OSError):  # Linux's end of a terminal
        while True:
            shown += os.read(controller, 65536)
    assert process.wait() == 0
    assert b"%|" in shown and b"\nstep 1 " not in shown and b"2203.13738" in shown
    forces = column(read_table(tmp_path / "results/specimen/history.csv"), "reaction")
    assert forces[-1] < 0.1 * forces.max()


def test_flags_and_petsc_options_under_mpi(tmp_path):
    flags = ["--solver", "mspin", "--steps", 2, "--model", "at1", "--irreversibility", "Bounds"]
    petsc = ["-snes_converged_reason", "-fieldsplit_0_pc_type", "hypre", "-snes_rtoll", "1e-3"]
    out, err = shell("pfspin", "run", SLIT, *flags, *petsc, "--output", tmp_path, ranks=2)
    assert out.count("Nonlinear solve converged") == out.count("\nstep ") == 2
    assert err.count("did not use the option") == err.count("snes_rtoll") == 1


@pytest.mark.parametrize(
    "words, status, cause",
    [
        (["run", "tension", "--length-scale", "1e-7"], 1, "the limit is"),
        (["run", "--steps", "x"], 2, "invalid"),
    ],
)
def test_error_is_named_once_without_a_traceback(words, status, cause, tmp_path):
    _, err = shell("pfspin", *words, ranks=2, expect=status, cwd=tmp_path)
    assert err.count(cause) == 1 and "Traceback" not in err
    assert not list(tmp_path.iterdir())


def test_comparison_goes_on_after_a_solver_fails(tmp_path, capsys):
    case = built_in("tension", 0.1, 7, mesh={"size": 0.2}, schedule={"max_cuts": 0})
    plain_newton = {"solver": {"options": {"snes_newton_shift": False}}}
    compare(case.updated(plain_newton), ["am_nd", "newton", "fast"], tmp_path)
    with (tmp_path / "comparison.csv").open() as file:
        am, newton, fast = csv.DictReader(file)
    assert "DIVERGED" in newton["status"] and not newton["agrees"]
    assert fast["agrees"].startswith("yes") and int(fast["iterations"]) < int(am["iterations"])
    assert (
        int(am["displacement_iterations"]) >= int(am["iterations"]) and float(am["memory_mb"]) >= 0
    )
    assert "c nonlinear" in capsys.readouterr().out and (tmp_path / "crack.png").exists()


def test_coarse_mesh_at_the_crack_gets_a_warning(tmp_path, capsys):
    case = built_in("tension", 0.04, 4, mesh={"size": 0.1, "refine": []}, schedule={"loads": 0.012})
    run_case(case.updated({"output": {"figures": False}}), tmp_path)
    assert capsys.readouterr().err.count("too coarse where the crack grows") == 1


def test_names_stay_text(tmp_path):
    name = r"=1+$\frac$ <b>&"
    case = plate(name=name)
    draw_supports(case, lay_out(case), tmp_path / "supports.svg")
    assert r"$\frac$ &lt;b&gt;&amp;" in (tmp_path / "supports.svg").read_text()
    write_table(tmp_path / "table.csv", ["name"], [[name]])
    assert (tmp_path / "table.csv").read_text().split("\n")[1] == f"'{name}"


def test_accented_names_in_an_ascii_locale(tmp_path):
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    out, _ = shell("pfspin", "check", SLIT, "--output", tmp_path, env=environment)
    assert r"'b\xe9ton'" in out


def test_notched_plate_demo():
    out, _ = shell("python", ROOT / "demos" / "notched_plate.py", "fast")
    forces = [float(force) for force in re.findall(r"force ([\d.]+)", out)]
    stated = re.search(r"peak force of ([\d.]+)", (ROOT / "demos" / "notched_plate.py").read_text())
    assert max(forces) == pytest.approx(float(stated[1]), rel=0.01) and forces[-1] < 0.01


def test_joule_heating_demo():
    out, _ = shell("python", ROOT / "demos" / "joule_heating.py", "aspin")
    assert float(re.search(r"hottest ([\d.]+)", out)[1]) == pytest.approx(2**0.5, rel=1e-3)


def test_import_loads_nothing_heavy():
    code = "import sys, firedrake_pfspin as p; p.preset('fast'); print(*sys.modules)"
    loaded = {name.split(".")[0] for name in shell("python", "-c", code)[0].split()}
    assert not loaded & {"netgen", "vtk", "vtkmodules", "matplotlib", "petsc4py", "mpi4py"}


def test_wheel_runs_a_case_outside_the_checkout(tmp_path):
    junk = shutil.ignore_patterns(".*", "build", "results", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, tmp_path / "source", ignore=junk)
    pip, offline = (
        (sys.executable, "-m", "pip"),
        ("--no-deps", "--no-index", "--no-build-isolation"),
    )
    shell(*pip, "wheel", *offline, "--wheel-dir", tmp_path, tmp_path / "source")
    shutil.rmtree(tmp_path / "source")
    site = tmp_path / "site"
    shell(*pip, "install", *offline, "--target", site, *tmp_path.glob("*.whl"))
    assert (site / "firedrake_pfspin" / "py.typed").exists() and list(
        site.glob("*.dist-info/**/LICENSE")
    )

    outside = {"env": os.environ | {"PYTHONPATH": str(site)}, "cwd": tmp_path}
    assert shell(site / "bin" / "pfspin", "--version", **outside)[0] == f"pfspin {__version__}\n"
    shell(site / "bin" / "pfspin", "run", "tension", "--length-scale", 0.1, "--steps", 3, **outside)
    assert len(read_table(tmp_path / "results" / "tension" / "history.csv")) == 3
