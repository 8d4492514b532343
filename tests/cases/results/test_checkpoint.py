"""Checkpoints that releases have stored, and those that do not fit."""

import shutil

import numpy as np
import pytest
import ufl
from problems import EARLIER_DEFAULTS, ROOT, column, plate, refused

from firedrake_pfspin.cases import load_case, run_case
from firedrake_pfspin.cases.results.storage import read_table
from firedrake_pfspin.cases.schema import history
from firedrake_pfspin.fracture import FractureModel

DATA = ROOT / "tests" / "data"


def test_stored_checkpoint_of_format_1_opens(tmp_path, monkeypatch):
    # The sample's first steps had no limit on c above 1, so the whole run gets none either.
    penalty = FractureModel.penalty
    monkeypatch.setattr(
        FractureModel,
        "penalty",
        lambda *given: ufl.Form(
            [
                part
                for part in penalty(*given).integrals()
                if "quadrature_rule" not in part.metadata()
            ]
        ),
    )
    case = load_case(DATA / "slit.toml")
    expected = run_case(case.updated(EARLIER_DEFAULTS), tmp_path / "whole", quiet=True)
    shutil.copy(DATA / "checkpoint-1.npz", tmp_path / "checkpoint.npz")
    rows = run_case(case, tmp_path, resume=True, quiet=True)
    assert len(read_table(tmp_path / "iterations.csv")) < len(
        read_table(tmp_path / "whole/iterations.csv")
    )
    for name in ("reaction", "fracture_energy"):
        np.testing.assert_allclose(column(rows, name), column(expected, name), rtol=1e-4)


def test_checkpoint_of_another_case_or_version_is_refused(tmp_path):
    run_case(plate(), tmp_path, quiet=True)
    history = (tmp_path / "history.csv").read_bytes()
    with refused("different case: it differs in material"):
        run_case(plate(material={"toughness": 2}), tmp_path, resume=True)
    np.savez(tmp_path / "checkpoint.npz", header=np.frombuffer(b'{"format": 4}', np.uint8))
    with refused("format 4.*Update"):
        run_case(plate(), tmp_path, resume=True)
    (tmp_path / "checkpoint.npz").write_bytes(b"PK\3\4 torn")
    with refused("damaged"):
        run_case(plate(), tmp_path, resume=True)
    assert (tmp_path / "history.csv").read_bytes() == history


def test_stored_checkpoint_opens_when_the_history_has_a_new_column(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "COLUMNS", ("added", *history.COLUMNS))
    shutil.copy(DATA / "checkpoint-1.npz", tmp_path / "checkpoint.npz")
    run_case(load_case(DATA / "slit.toml"), tmp_path, resume=True, quiet=True)
    rows = read_table(tmp_path / "history.csv")
    assert column(rows, "step").tolist() == [*range(1, 9)] and np.isnan(rows[0]["added"])
    assert rows[1]["reaction"] == 0.37193765023907943


def test_run_of_format_2_goes_on_with_its_own_model_and_its_own_reaction(tmp_path):
    """The figures are those of the whole run in version 0.2.0. The second call reads format 3."""
    expected = [0.78955, 1.57906, 2.36852, 3.15789, 3.82692, 3.62459, 3.34015, 3.02623]
    shutil.copy(DATA / "checkpoint-2-cohesive.npz", tmp_path / "checkpoint.npz")
    case = load_case(DATA / "cohesive-bar.toml")
    with refused("Stopped after step 4"):
        run_case(case, tmp_path, resume=True, time_limit=1e-9, quiet=True)
    rows = run_case(case, tmp_path, resume=True, quiet=True)
    assert column(rows, "reaction") == pytest.approx(expected, rel=2e-4)
    with refused("it differs in model"):
        run_case(case.updated({"model": {"split": "none"}}), tmp_path, resume=True)


def test_stored_checkpoint_of_format_3_opens(tmp_path):
    case = load_case(DATA / "cohesive-bar.toml")
    expected = run_case(case, tmp_path / "whole", quiet=True)
    shutil.copy(DATA / "checkpoint-3.npz", tmp_path / "checkpoint.npz")
    rows = run_case(case, tmp_path, resume=True, quiet=True)
    assert column(rows, "reaction") == pytest.approx(column(expected, "reaction"), rel=1e-3)


def test_mesh_with_other_groups_is_refused(tmp_path):
    nodes = "".join(f"{n + 1}, {n % 2}, {n // 2}\n" for n in range(6))
    deck = f"*Node\n{nodes}*Element, type=CPE4\n1, 1, 2, 4, 3\n2, 3, 4, 6, 5\n*Nset, nset=grip\n"
    case = plate(mesh={"file": str(tmp_path / "bar.inp"), "outline": [], "size": None})
    case = case.updated({"load": [{"where": "grip", "displacement": {"y": 1}}]})
    (tmp_path / "bar.inp").write_text(deck + "5, 6\n")
    run_case(case, tmp_path / "out", quiet=True)
    (tmp_path / "bar.inp").write_text(deck + "3, 4\n")
    with refused(r"other groups, since load\[1\] selects something else"):
        run_case(case, tmp_path / "out", resume=True)


@pytest.mark.parametrize("spoil", [lambda _: b"", lambda text: text[:-60] + bytes(30) + b"\xff\n"])
def test_resuming_needs_only_the_checkpoint(spoil, tmp_path):
    case = plate(schedule={"steps": 3})
    rows = run_case(case, tmp_path, quiet=True)
    for name in ("run.json", "iterations.csv", "history.csv", "fields.pvd"):
        (tmp_path / name).write_bytes(spoil((tmp_path / name).read_bytes()))
    run_case(case, tmp_path, resume=True, quiet=True)
    assert read_table(tmp_path / "history.csv") == rows
    assert len(read_table(tmp_path / "iterations.csv")) < 20
