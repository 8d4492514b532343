"""The command line and the documented commands."""

import os
import pty
import re
import shlex
import shutil
import socket
import sys
import termios

import pytest
from PIL import Image
from problems import ROOT, column, launch, shell

from firedrake_pfspin.cases.results.storage import read_table
from firedrake_pfspin.cli import main

SLIT = ROOT / "tests" / "data" / "plain-slit.toml"


def test_tutorial(tmp_path):
    text = (ROOT / "docs" / "tutorial.md").read_text()
    shutil.copy(ROOT / "docs" / "tutorial" / "plate.msh", tmp_path)
    (tmp_path / "plate.toml").write_text(re.search(r"```toml\n(.*?)```", text, re.S)[1])
    commands = re.findall(r"(?m)^\$ (.*pfspin .*)$", text)
    assert len(commands) >= 3
    printed = "".join(shell(*shlex.split(command), cwd=tmp_path)[0] for command in commands)
    folder = tmp_path / "results" / "plate"
    forces = column(read_table(folder / "history.csv"), "reaction")
    unknowns = column(read_table(folder / "history.csv"), "unknowns")
    assert unknowns[-1] > 2 * unknowns[0]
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
    rows = read_table(tmp_path / "results/specimen/history.csv")
    assert rows[-1]["reaction"] < 0.1 * column(rows, "reaction").max()
    assert rows[-1]["unknowns"] > rows[0]["unknowns"]


def test_flags_and_petsc_options_under_mpi(tmp_path):
    flags = ["--solver", "mspin", "--steps", 2, "--model", "at1", "--irreversibility", "Bounds"]
    petsc = ["-snes_converged_reason", "-fieldsplit_0_pc_type", "hypre", "-snes_rtoll", "1e-3"]
    out, err = shell("pfspin", "run", SLIT, *flags, *petsc, "--output", tmp_path, ranks=2)
    assert out.count("Nonlinear solve converged") == out.count("\nstep ") == 2, out + err
    assert err.count("did not use the option") == err.count("snes_rtoll") == 1


@pytest.mark.parametrize(
    "words, first",
    [
        (["run", SLIT, "--steps", 2, "-snes_rtoll", 1], b"plain-slit: 81 unknowns"),
        (["run", "absent.toml"], b"pfspin: "),
        (["init"], b"Wrote"),
    ],
)
def test_unbuffered_lines_are_written_whole(words, first, tmp_path):
    """Open MPI would move a part of a line to the other stream."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)  # keeps each write apart
    environment = os.environ | {"PYTHONUNBUFFERED": "1"}
    with ours:
        with theirs:
            process = launch(
                "pfspin", *words, cwd=tmp_path, env=environment, stdout=theirs, stderr=theirs
            )
        writes = list(iter(lambda: ours.recv(65536), b""))
    process.wait()
    assert any(write.startswith(first) for write in writes)
    assert [write for write in writes if not write.endswith(b"\n")] == []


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


def test_accented_names_in_an_ascii_locale(tmp_path):
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    out, _ = shell("pfspin", "check", SLIT, "--output", tmp_path, env=environment)
    assert r"'b\xe9ton'" in out


def test_time_limit_saves_and_the_run_resumes(tmp_path):
    command = ("pfspin", "run", SLIT, "--steps", 12, "--output", tmp_path)
    _, err = shell(*command, "--time-limit", 1e-3, expect=1)
    assert "--resume" in err and "Traceback" not in err
    assert len(read_table(tmp_path / "history.csv")) < 12
    shell(*command, "--time-limit", 600, "--resume")
    assert column(read_table(tmp_path / "history.csv"), "step").tolist() == [*range(1, 13)]


@pytest.mark.parametrize(
    "options, flags, status",
    [
        ("", ["--strict"], 0),
        ("snes_am_c_diff_tol = 1", [], 0),
        ("snes_am_c_diff_tol = 1", ["--strict"], 3),
    ],
)
def test_disagreement_as_the_exit_status(options, flags, status, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["pfspin"])
    shutil.copy(SLIT.with_name("slit.msh"), tmp_path)
    case = tmp_path / "case.toml"
    case.write_text(f"{SLIT.read_text()}\n[solver.options]\n{options}\n")
    words = ["compare", case, "--solvers", "fast,am_nd", "--output", tmp_path / "out", *flags]
    assert main(list(map(str, words))) == status


@pytest.mark.parametrize("cause", ["cannot compile its kernels", "cannot write to its cache"])
def test_machine_that_cannot_compile_gets_a_message(cause, tmp_path):
    (tmp_path / "file").touch()
    changes = {"PYOP2_CACHE_DIR": str(tmp_path / "file" / "cache")}
    if "compile" in cause:
        changes = {"PYOP2_CACHE_DIR": str(tmp_path / "cache"), "OMPI_CC": "false"}
    _, err = shell("pfspin", "run", SLIT, "--output", tmp_path, env=os.environ | changes, expect=1)
    assert cause in err and "Traceback" not in err
