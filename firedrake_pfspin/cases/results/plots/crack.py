"""Pictures of the crack, from a run's frames."""

import math
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from firedrake_pfspin.cases.results.folder import HISTORY, frame_files, runs_in
from firedrake_pfspin.cases.results.plots.style import figure_file, styled
from firedrake_pfspin.cases.results.storage import read_table, replacing
from firedrake_pfspin.cases.schema.history import load_word
from firedrake_pfspin.errors import InputError

_COLOURS: dict[str, Any] = {"cmap": "YlOrRd", "vmin": 0.0, "vmax": 1.0}
_TRIANGLES = {"triangle": [(0, 1, 2)], "quad": [(0, 1, 2), (0, 2, 3)]}
_MOST_ANIMATED = 100


def draw_crack(folder: Path, suffix: str = "png") -> None:
    """The last frame of a run, or of each run of a comparison."""
    frames = {name: frame_files(run) for name, run in runs_in(folder).items()}
    meshes = {name: _read(files[max(files)]) for name, files in frames.items() if files}
    if not meshes:
        return
    width, height = _panel_size(next(iter(meshes.values())))
    columns = min(len(meshes), 2 if width > 1.5 * height else 4)
    rows, scale = math.ceil(len(meshes) / columns), 1 if len(meshes) == 1 else 0.65
    size = columns * width * scale + 1.2, rows * (height * scale + 0.5)
    with figure_file(folder / f"crack.{suffix}", *size) as figure:
        for i, (name, mesh) in enumerate(meshes.items(), 1):
            picture = _paint(figure, (rows, columns, i), mesh)
            figure.axes[-1].set_title(name)
        figure.colorbar(picture, ax=figure.axes, label="Phase field", shrink=0.8)


def animate_crack(folder: Path) -> None:
    for run in runs_in(folder).values():
        files = list(frame_files(run).items())
        if not files:
            raise InputError(f"{run} has no frames to animate.")
        rows = read_table(run / HISTORY)
        loads = {row["step"]: row["load"] for row in rows}
        word = load_word(rows[0] if rows else {})
        width, height = _panel_size(_read(files[0][1]))
        with styled(), replacing(run / "crack.gif") as scratch:
            figure, writer = Figure((width + 1.2, height + 0.7)), PillowWriter(fps=10)
            with writer.saving(figure, scratch, dpi=100):
                for step, path in files[:: -math.ceil(len(files) / _MOST_ANIMATED)][::-1]:
                    figure.clear()
                    picture = _paint(figure, (1, 1, 1), _read(path))
                    figure.axes[0].set_title(f"Step {step}, {word} {loads.get(step, 0):.4g}")
                    figure.colorbar(picture, label="Phase field", shrink=0.8)
                    writer.grab_frame()


def _read(path: Path) -> meshio.Mesh:
    try:
        return meshio.vtu.read(path)
    except Exception as error:  # meshio raises whatever its parsing runs into
        raise InputError(f"The frame {path} is damaged ({type(error).__name__}).") from None


def _panel_size(mesh: meshio.Mesh) -> tuple[float, float]:
    """In inches."""
    width, height, depth = np.ptp(mesh.points, axis=0)
    scale = min(6 / width, 3.5 / height)
    return (4.5, 3.5) if depth else (max(scale * width, 1.5), max(scale * height, 1.0))


def _paint(figure: Figure, place: tuple[int, int, int], mesh: meshio.Mesh) -> Any:
    (cells,), damage = mesh.cells, mesh.point_data["phase_field"].ravel()
    if cells.type not in _TRIANGLES:
        return _paint_solid(figure.add_subplot(*place, projection="3d"), mesh.points, damage)
    axes: Axes = figure.add_subplot(
        *place, aspect="equal", xlabel="x", ylabel="y", xmargin=0, ymargin=0
    )
    triangles = cells.data[:, _TRIANGLES[cells.type]].reshape(-1, 3)
    x, y, _ = mesh.points.T
    picture = axes.tripcolor(
        Triangulation(x, y, triangles), damage, shading="gouraud", rasterized=True, **_COLOURS
    )
    edges = np.sort(triangles[:, [(0, 1), (1, 2), (2, 0)]].reshape(-1, 2), axis=1)
    edges, counts = np.unique(edges, axis=0, return_counts=True)
    outline = edges[counts == 1].T
    axes.plot(x[outline], y[outline], color="black", linestyle="-", linewidth=0.5, clip_on=False)
    return picture


def _paint_solid(axes: Any, points: np.ndarray, damage: np.ndarray) -> Any:
    """The broken vertices, inside a faint cloud of the others."""
    is_broken = damage > 0.5
    cloud = points[~is_broken][:: 1 + len(points) // 20000]
    axes.scatter(*cloud.T, s=1, color="grey", alpha=0.25, linewidths=0, rasterized=True)
    picture = axes.scatter(
        *points[is_broken].T,
        c=damage[is_broken],
        s=6,
        depthshade=False,
        rasterized=True,
        **_COLOURS,
    )
    axes.set(xlabel="x", ylabel="y", zlabel="z")
    extent = np.ptp(points, axis=0)
    axes.set_box_aspect(extent)
    for axis, values in zip((axes.xaxis, axes.yaxis, axes.zaxis), points.T, strict=True):
        is_thin = np.ptp(values) < 0.2 * extent.max()
        axis.set_ticks([values.max()] if is_thin else [values.min(), values.max()])
    return picture
