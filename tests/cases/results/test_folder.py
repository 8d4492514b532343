"""The output folder."""

import json

from problems import plate, refused

from firedrake_pfspin.cases import run_case
from firedrake_pfspin.cases.results.folder import claimed
from firedrake_pfspin.cases.results.storage import read_table


def test_earlier_results_stay_unless_overwriting_is_asked(tmp_path):
    run_case(plate(), tmp_path, quiet=True)
    (tmp_path / "notes.txt").write_text("mine")
    with refused("holds earlier results"):
        run_case(plate(), tmp_path)
    with refused("poisson_ratio"):
        run_case(plate(material={"poisson_ratio": 1}), tmp_path, overwrite=True)
    with claimed(tmp_path), refused("Another run is writing"):
        run_case(plate(), tmp_path, overwrite=True)
    assert len(read_table(tmp_path / "history.csv")) == 1

    run_case(plate(schedule={"steps": 2}), tmp_path, overwrite=True, quiet=True)
    record = json.loads((tmp_path / "run.json").read_text())
    assert (
        record["case"]["schedule"]["steps"] == [2] and float(record["options"]["snes_rtol"]) == 1e-9
    )
    assert record["versions"]["firedrake"] and (tmp_path / "notes.txt").exists()


def test_full_disk_and_unwritable_folder(tmp_path):
    (tmp_path / ".partial-history.csv").symlink_to("/dev/full")
    with refused("Cannot write.*No space left"):
        run_case(plate(), tmp_path, quiet=True)
    (tmp_path / "file").touch()
    with refused("Cannot write.*Not a directory"):
        run_case(plate(), tmp_path / "file" / "out")
