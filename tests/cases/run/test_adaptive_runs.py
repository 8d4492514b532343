"""Cases whose mesh follows the crack: their answers, their files, and resuming them."""

import shutil

import meshio
import pytest
from problems import EARLIER_DEFAULTS, ROOT, built_in, column, launch, plate, refused, shell
from processes import kill_all, row_count, wait_for

from firedrake_pfspin.cases import load_case, run_case
from firedrake_pfspin.cases.results import measuring
from firedrake_pfspin.cases.results.checkpoint import read_checkpoint
from firedrake_pfspin.cases.results.folder import frame_files
from firedrake_pfspin.cases.results.storage import read_table

DATA = ROOT / "tests" / "data"
CASE = DATA / "slit-adaptive.toml"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run_case(load_case(CASE), tmp_path_factory.mktemp("whole"), quiet=True)


def assert_same_answer(rows, expected, peak=0.005, energy=0.01):
    assert column(rows, "load").tolist() == column(expected, "load").tolist()
    assert measuring.peak_force(rows) == pytest.approx(measuring.peak_force(expected), rel=peak)
    last = measuring.final_energy(expected)
    assert measuring.final_energy(rows) == pytest.approx(last, rel=energy)


def test_killed_run_resumes_on_other_ranks(whole, tmp_path):
    command = ("pfspin", "run", CASE, "--output", tmp_path, "--resume")
    process = launch(*command, ranks=2)
    wait_for(lambda: row_count(tmp_path) >= 10, process)
    kill_all(process)
    header, arrays = read_checkpoint(tmp_path / "checkpoint.npz")
    assert header["progress"]["rows"][-1]["unknowns"] == 3 * len(arrays["mesh_points"])
    assert "Warning" not in shell(*command)[1]
    rows = read_table(tmp_path / "history.csv")
    assert_same_answer(rows, whole)
    sizes = [3 * len(meshio.read(path).points) for path in frame_files(tmp_path).values()]
    assert sizes == column(rows, "unknowns").tolist() == sorted(sizes) and sizes[0] < sizes[-1]


def test_stored_checkpoint_of_format_2_opens(tmp_path):
    whole = run_case(load_case(CASE).updated(EARLIER_DEFAULTS), tmp_path / "whole", quiet=True)
    shutil.copy(DATA / "checkpoint-2.npz", tmp_path / "checkpoint.npz")
    stored = read_checkpoint(DATA / "checkpoint-2.npz")[0]["progress"]["rows"]
    rows = run_case(load_case(CASE), tmp_path, resume=True, quiet=True)
    assert stored and column(rows, "seconds")[len(stored) - 1] == stored[-1]["seconds"]
    assert_same_answer(rows, whole, peak=0.02, energy=0.04)


def test_run_stops_at_its_limit_and_goes_on_with_a_higher_one(whole, tmp_path):
    case, limit = load_case(CASE), int(0.9 * whole[-1]["unknowns"])
    with refused(f"limit of {limit:,}.*last good state.*--resume"):
        run_case(case.updated({"mesh": {"max_unknowns": limit}}), tmp_path, quiet=True)
    assert 0 < column(read_table(tmp_path / "history.csv"), "unknowns").max() <= limit
    assert_same_answer(run_case(case, tmp_path, resume=True, quiet=True), whole)


def test_checkpoint_of_another_first_mesh_is_refused(tmp_path):
    shutil.copy(CASE, tmp_path)
    shutil.copy(DATA / "checkpoint-2.npz", tmp_path / "checkpoint.npz")
    (tmp_path / "slit.msh").write_text((DATA / "slit.msh").read_text().replace("0.75", "0.7"))
    with refused("its mesh is another one"):
        run_case(load_case(tmp_path / CASE.name), tmp_path, resume=True)


def test_initial_crack_is_as_thin_as_on_a_fine_mesh(tmp_path):
    crack = {"points": [[0, 0.43], [0.5, 0.43]]}
    energies = [
        run_case(case, tmp_path, overwrite=True, quiet=True)[0]["fracture_energy"]
        for mesh in ({"adapt": True}, {"size": 0.02})
        for case in [plate(mesh=mesh, material={"length_scale": 0.04}, initial_crack=crack)]
    ]
    assert energies[0] == pytest.approx(energies[1], rel=0.04)


def test_quadrilaterals_of_a_file_are_split_and_generated_ones_refused(tmp_path):
    points = [[x, y, 0] for y in (0, 0.5, 1) for x in (0, 1)]
    meshio.write_points_cells(tmp_path / "q.vtu", points, {"quad": [[0, 1, 3, 2], [2, 3, 5, 4]]})
    mesh = {"file": str(tmp_path / "q.vtu"), "outline": [], "size": None, "adapt": True}
    (row,) = run_case(plate(mesh=mesh), tmp_path / "out", quiet=True)
    assert row["reaction"] == pytest.approx(1e-4 / (1 - 0.3**2), rel=1e-6)
    with refused("needs triangles"):
        plate(mesh={"adapt": True, "cells": "quadrilateral"})
    with refused("resolution has no effect unless adapt"):
        plate(mesh={"resolution": 3})


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        {"crack": "AT1", "irreversibility": "bounds"},
        {"crack": "AT1", "irreversibility": "history"},
        {"crack": "PF-CZM"},
        {"irreversibility": "history", "split": "volumetric-deviatoric"},
        {"degree": 2},
    ],
    ids=lambda model: "-".join(map(str, model.values())),
)
def test_each_model_has_the_peak_of_a_mesh_refined_beforehand(model, tmp_path):
    zone = {"points": [[0.5, 0.5], [1, 0.5]], "margin": 5}
    case = built_in(
        "tension", 0.03, model=model, mesh={"refine": [zone]}, output={"figures": False}
    )
    case = case.updated({"schedule": {"loads": 0.009, "steps": 90}})
    expected = run_case(case, tmp_path / "fixed", quiet=True)
    adaptive = case.updated({"mesh": {"adapt": True, "refine": []}})
    rows = run_case(adaptive, tmp_path / "adaptive", quiet=True)
    assert measuring.peak_force(rows) == pytest.approx(measuring.peak_force(expected), rel=0.02)
    assert rows[-1]["reaction"] < 0.2 * measuring.peak_force(rows)
