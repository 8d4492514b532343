"""The folder of one run: the names of its files, and who may write them. For rank 0."""

import csv
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from firedrake_pfspin.cases.results.storage import OutputError, writing
from firedrake_pfspin.errors import InputError

HISTORY = "history.csv"
TRACE = "iterations.csv"
RECORD = "run.json"
CHECKPOINT = "checkpoint.npz"
REFERENCE = "reference-curve.json"
COMPARISON = "comparison.csv"
FIGURE_FORMATS = ("png", "pdf", "svg")
_FIGURES = ("force", "energy", "iterations", "crack", "probes", "tip-speed", "convergence-*")


def frame_files(folder: Path) -> dict[int, Path]:
    """The frames of a run, by step."""
    paths = (path for path in folder.glob("fields/step-*.vtu") if path.stem[5:].isdigit())
    return dict(sorted((int(path.stem[5:]), path) for path in paths))


def results_in(folder: Path) -> list[Path]:
    """The files that a run or a comparison has written."""
    patterns = [
        CHECKPOINT,
        HISTORY,
        TRACE,
        RECORD,
        REFERENCE,
        COMPARISON,
        "fields.pvd",
        "crack.gif",
    ]
    patterns += [f"{figure}.{suffix}" for figure in _FIGURES for suffix in FIGURE_FORMATS]
    return [path for p in patterns for path in folder.glob(p)] + list(frame_files(folder).values())


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Create the folder, and keep other runs out of it. A killed run leaves no lock behind."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder / ".lock", os.O_CREAT | os.O_WRONLY, 0o666)
    try:
        with suppress(OSError):  # some cluster file systems have no locks
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise OutputError(f"Another run is writing to {folder}.") from None
        yield
    finally:
        os.close(lock)


def make_room(folder: Path, overwrite: bool) -> None:
    """Remove earlier results if that is asked for. Other files stay."""
    earlier = results_in(folder)
    if earlier and not overwrite:
        raise OutputError(
            f"{folder} holds earlier results. Continue them with --resume, replace them with "
            "--overwrite, or choose another folder with --output."
        )
    with writing(folder):
        for path in earlier:
            path.unlink()


def runs_in(folder: Path) -> dict[str, Path]:
    """The folder of each solver of a comparison, or the run itself under an empty name."""
    runs = {"": folder}
    if (folder / COMPARISON).is_file():
        with (folder / COMPARISON).open(encoding="utf-8") as file:
            runs = {row["solver"]: folder / row["solver"] for row in csv.DictReader(file)}
    runs = {name: run for name, run in runs.items() if (run / HISTORY).is_file()}
    if not runs:
        raise InputError(f"{folder} holds no results: it has no {HISTORY}.")
    return runs
