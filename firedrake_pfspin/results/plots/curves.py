"""The curves of a run or of a comparison, from its folder."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.axes import Axes

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.results.folder import HISTORY, TRACE, runs_in
from firedrake_pfspin.results.plots.style import figure_file
from firedrake_pfspin.results.storage import read_table

Table = list[dict[str, float]]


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
