"""The curves of a run or of a comparison, from its folder."""

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from firedrake_pfspin.cases.results.folder import HISTORY, RECORD, REFERENCE, TRACE, runs_in
from firedrake_pfspin.cases.results.plots.style import figure_file
from firedrake_pfspin.cases.results.storage import read_table
from firedrake_pfspin.cases.schema.history import IN_TIME, RESERVED, is_in_time, total_energy
from firedrake_pfspin.errors import InputError

Table = list[dict[str, float]]
_LABELS = {"load": "Displacement", "reaction": "Force"}
_BEHIND: dict[str, Any] = {"color": "0.7", "linestyle": "-", "linewidth": 2.5}


def draw_curves(folder: Path, suffix: str = "png") -> None:
    runs = runs_in(folder)
    tables = {name: read_table(run / HISTORY) for name, run in runs.items()}
    from_rest = {
        name: [dict.fromkeys(rows[0], 0.0), *rows] for name, rows in tables.items() if rows
    }
    first_row = next(iter(from_rest.values()), [{}])[0]
    is_timed = is_in_time(first_row)
    labels = _LABELS | {"load": "Time"} if is_timed else _static_labels(runs.values())
    curves = tables if is_timed else from_rest  # a preload does not start from rest
    with figure_file(folder / f"force.{suffix}", 4.5, 3.2) as figure:
        axes = figure.subplots()
        x, y = _draw_reference(axes, runs.values())
        _draw(axes, curves, x, y, labels.get(x, x), labels.get(y, y))
    if probes := [name for name in first_row if name not in RESERVED + IN_TIME * is_timed]:
        columns, label = min(len(probes), 3), "Time" if is_timed else "Load"
        rows = math.ceil(len(probes) / columns)
        with figure_file(folder / f"probes.{suffix}", 3.3 * columns, 2.8 * rows) as figure:
            for i, name in enumerate(probes, 1):
                _draw(figure.add_subplot(rows, columns, i), curves, "load", name, label, name)
    kinds = ("Elastic", "Kinetic", "Fracture") if is_timed else ("Elastic", "Fracture")
    with figure_file(folder / f"energy.{suffix}", 3.2 * (len(kinds) + 1), 3) as figure:
        *parts, balance = figure.subplots(1, len(kinds) + 1)
        _draw_balance(balance, curves, is_timed)
        for axes, kind in zip(parts, kinds, strict=True):
            _draw(axes, curves, "load", f"{kind.lower()}_energy", labels["load"], f"{kind} energy")
    if is_timed:
        with figure_file(folder / f"tip-speed.{suffix}", 4.5, 3.2) as figure:
            _draw(
                figure.subplots(), tables, "load", "tip_speed", "Time", "Speed of the fastest tip"
            )
    with figure_file(folder / f"iterations.{suffix}", 4.5, 3.2) as figure:
        axes = figure.subplots()
        if not is_timed:
            axes.set_yscale("log", nonpositive="mask")
        x, label = ("load", "Time") if is_timed else ("step", "Load step")
        _draw(axes, tables, x, "iterations", label, "Global iterations")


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


def _static_labels(runs: Iterable[Path]) -> dict[str, str]:
    """The load is a displacement only if a displacement is prescribed."""
    records = [json.loads(path.read_bytes()) for run in runs if (path := run / RECORD).exists()]
    keys = {key for record in records for load in record["case"].get("load", ()) for key in load}
    if "crack_volume" in keys:
        return {"load": "Load", "reaction": "Pressure"}
    return _LABELS if not keys or "displacement" in keys else _LABELS | {"load": "Load"}


def _draw_balance(axes: Axes, tables: Mapping[str, Table], is_timed: bool) -> None:
    """The gap between the two is what jumps or damping lost. Of a comparison, the first's work."""
    x, label = ("load", "Time") if is_timed else ("step", "Load step")
    for rows in list(tables.values())[:1]:
        works = [row.get("work", math.nan) for row in rows]
        axes.plot([row[x] for row in rows], works, label="Work of the loads", **_BEHIND)
    totals = {
        name or f"Elastic{', kinetic' * is_timed} and fracture energy": [
            row | {"total": total_energy(row)} for row in rows
        ]
        for name, rows in tables.items()
    }
    _draw(axes, totals, x, "total", label, "Total energy")


def _draw_reference(axes: Axes, runs: Iterable[Path]) -> list[str]:
    """The measured curve, if a run has stored one. Returns the columns that belong beside it."""
    for path in (run / REFERENCE for run in runs):
        if path.exists():
            curve = json.loads(path.read_bytes())
            axes.plot(curve["x"], curve["y"], label="Reference", **_BEHIND)
            return curve["against"]
    return list(_LABELS)


def _draw(
    axes: Axes, tables: Mapping[str, Table], x: str, y: str, x_label: str, y_label: str
) -> None:
    for name, rows in tables.items():
        axes.plot([row[x] for row in rows], [row[y] for row in rows], label=name)
    axes.set_xlabel(x_label, parse_math=False)
    axes.set_ylabel(y_label, parse_math=False)
    axes.locator_params(axis="x", nbins=6, integer=x in ("step", "iteration"))
    axes.grid(linewidth=0.3, alpha=0.5)
    if axes.get_legend_handles_labels()[1]:
        axes.legend(fontsize=7, ncols=1 + (len(tables) > 5))
