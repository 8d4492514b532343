"""Runs that are stopped and resumed."""

import os
import random
import shutil
import signal
import time
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from problems import ROOT, column, launch, refused, shell
from processes import kill_all, row_count, wait_for

from firedrake_pfspin.cases import load_case, run_case
from firedrake_pfspin.cases.results.storage import read_table

DATA = ROOT / "tests" / "data"


def long_case(folder):
    """The slit plate with a history field, loaded and unloaded in many cheap steps."""
    shutil.copy(DATA / "slit.msh", folder)
    text = (DATA / "plain-slit.toml").read_text().replace("[4, 4]", "[60, 60]")
    (folder / "long.toml").write_text(text.replace('"penalty"', '"history"'))
    return folder / "long.toml"


def assert_same_history(folder, expected):
    rows = read_table(folder / "history.csv")
    assert column(rows, "step").tolist() == column(expected, "step").tolist()
    for name in ("load", "reaction", "fracture_energy"):
        np.testing.assert_allclose(column(rows, name), column(expected, name), rtol=1e-4)
    starts = [
        line["step"] for line in read_table(folder / "iterations.csv") if not line["iteration"]
    ]
    assert starts == column(expected, "step").tolist()


def test_killed_run_resumes_on_other_ranks_to_the_same_history(tmp_path):
    path, folder = long_case(tmp_path), tmp_path / "out"
    expected = run_case(load_case(path), tmp_path / "whole", quiet=True)
    command, chance = ("pfspin", "run", path, "--output", folder, "--resume"), random.Random(7)
    for ranks, rows in ((1, 15), (2, 45), (3, 75)):
        process = launch(*command, ranks=ranks)
        wait_for(lambda rows=rows: row_count(folder) >= rows, process)
        time.sleep(chance.uniform(0, 0.1))
        kill_all(process)

    # A pipe in place of the scratch file holds the next checkpoint open until the kill.
    process = launch(*command)
    wait_for(lambda: row_count(folder) >= 90, process)
    process.send_signal(signal.SIGSTOP)
    scratch = folder / ".partial-checkpoint.npz"
    scratch.unlink(missing_ok=True)
    os.mkfifo(scratch)
    process.send_signal(signal.SIGCONT)
    with scratch.open("rb") as pipe:
        torn = pipe.read(100)
        kill_all(process)
    scratch.unlink(missing_ok=True)
    scratch.write_bytes(torn)

    shell(*command, ranks=2)
    assert_same_history(folder, expected)
    files = [
        entry.get("file") for entry in ElementTree.parse(folder / "fields.pvd").iter("DataSet")
    ]
    assert files == [f"fields/step-{step:07d}.vtu" for step in range(2, 121, 2)]
    frame = meshio.read(folder / files[-1])
    assert frame.point_data["displacement"][frame.points[:, 1] == 1, 1] == pytest.approx(0.002)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_signal_saves_and_exits(number, tmp_path):
    path, folder = long_case(tmp_path), tmp_path / "out"
    process = launch("pfspin", "run", path, "--output", folder)
    wait_for(lambda: row_count(folder) >= 5, process)
    process.send_signal(number)
    _, err = process.communicate()
    assert process.returncode == 128 + number and "--resume" in err and "Traceback" not in err
    saved = read_table(folder / "history.csv")
    rows = run_case(load_case(path), folder, resume=True, quiet=True)
    assert len(saved) < len(rows) == 120 and rows[: len(saved)] == saved


def test_checkpoint_of_another_mesh_is_refused(tmp_path):
    path = long_case(tmp_path)
    case = load_case(path).updated({"schedule": {"steps": [1, 1]}})
    run_case(case, tmp_path / "out", quiet=True)
    mesh = tmp_path / "slit.msh"
    mesh.write_text(mesh.read_text().replace("0.75", "0.7"))
    with refused("its mesh is another one"):
        run_case(case, tmp_path / "out", resume=True)


def test_failed_run_saves_its_last_good_state(tmp_path):
    case = load_case(DATA / "plain-slit.toml")
    failing = case.updated({"solver": {"preset": "am_nd", "options": {"snes_max_it": 3}}})
    with refused("failed at the load.*last good state"):
        run_case(failing, tmp_path, quiet=True)
    assert run_case(case, tmp_path, resume=True, quiet=True)[-1]["load"] == 0.002
