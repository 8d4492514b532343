"""The curves of a run or of a comparison, from its folder. They need no screen."""

import csv
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.simulation.folder import COMPARISON, HISTORY, TRACE
from firedrake_pfspin.simulation.storage import read_table, replacing

Table = list[dict[str, float]]

# Okabe and Ito's colours, with dashes, so that curves that coincide or are printed stay apart.
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999"]
_DASHES = ["-", "--", "-.", ":"] * 2
_STYLE = {
    "font.size": 9,
    "font.family": "serif",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "mathtext.fontset": "dejavuserif",
    "axes.prop_cycle": cycler(color=_COLOURS, linestyle=_DASHES),
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "text.usetex": False,
}


@contextmanager
def figure_file(path: Path, width: float, height: float) -> Iterator[Figure]:
    with styled():
        figure = Figure((width, height))
        yield figure
        with replacing(path) as scratch:
            figure.savefig(scratch, bbox_inches="tight")


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        yield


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


def draw_curves(folder: Path, suffix: str = "png") -> None:
    tables = {name: read_table(run / HISTORY) for name, run in runs_in(folder).items()}
    from_rest = {
        name: [dict.fromkeys(rows[0], 0.0), *rows] for name, rows in tables.items() if rows
    }
    with figure_file(folder / f"force.{suffix}", 4.5, 3.2) as figure:
        _draw(figure.subplots(), from_rest, "load", "reaction", "Displacement", "Force")
    with figure_file(folder / f"energy.{suffix}", 7, 3) as figure:
        for axes, kind in zip(figure.subplots(1, 2), ("Elastic", "Fracture"), strict=True):
            _draw(
                axes, from_rest, "load", f"{kind.lower()}_energy", "Displacement", f"{kind} energy"
            )
    with figure_file(folder / f"iterations.{suffix}", 4.5, 3.2) as figure:
        axes = figure.subplots()
        axes.set_yscale("log", nonpositive="mask")
        _draw(axes, tables, "step", "iterations", "Load step", "Global iterations")


def draw_convergence(folder: Path, step: int | None, suffix: str = "png") -> None:
    """The residual and the energy within one load step; by default the one with most iterations."""
    runs = runs_in(folder)
    if step is None:
        rows = [row for run in runs.values() for row in read_table(run / HISTORY)]
        step = int(max(rows, key=lambda row: row["iterations"], default={"step": 1})["step"])
    tables = {
        name: [line for line in read_table(run / TRACE) if line["step"] == step]
        for name, run in runs.items()
    }
    if not any(tables.values()):
        raise InputError(f"{folder} has no load step {step}.")
    with figure_file(folder / f"convergence-{step}.{suffix}", 7, 3) as figure:
        left, right = figure.subplots(1, 2)
        left.set_yscale("log", nonpositive="mask")
        label = f"Iteration in load step {step}"
        _draw(left, tables, "iteration", "residual", label, "Residual norm")
        # The initial guess has the whole increment in the cells at the boundary.
        later = {name: lines[1:] for name, lines in tables.items()}
        _draw(right, later, "iteration", "energy", label, "Total energy")


def _draw(
    axes: Axes, tables: Mapping[str, Table], x: str, y: str, x_label: str, y_label: str
) -> None:
    for name, rows in tables.items():
        axes.plot([row[x] for row in rows], [row[y] for row in rows], label=name)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.locator_params(axis="x", nbins=6, integer=x != "load")
    axes.grid(linewidth=0.3, alpha=0.5)
    if any(tables):
        axes.legend(fontsize=7, ncols=1 + (len(tables) > 5))
