"""What can be said of a case without solving it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from firedrake_pfspin.cases.run.in_time import DynamicStepper
from firedrake_pfspin.cases.schema.case import Case, least_length_scale, smallest_cell
from firedrake_pfspin.cases.specimen.build import fracture_model, material_of, prepare
from firedrake_pfspin.cases.specimen.layout import Layout
from firedrake_pfspin.cases.specimen.prescribed_motion import held_axes
from firedrake_pfspin.meshes.data import MeshData, vertices_of
from firedrake_pfspin.meshes.groups import Catalogue, Group
from firedrake_pfspin.meshes.selection import AXES
from firedrake_pfspin.solvers.presets import preset

_MARKERS = "^sodvP*X"


def check_model(case: Case) -> None:
    """Refuse a bad material or model before any time goes into the mesh."""
    for index in range(len(case.material)):
        fracture_model(case, material_of(case, index))


def describe_time_steps(case: Case, layout: Layout) -> str:
    """For one rank alone. The stable step needs the stiffness, and so compiles its kernel."""
    blueprint, mesh = prepare(case, layout, MPI.COMM_SELF)
    stepper = DynamicStepper(case, blueprint.on(mesh), preset("fast"))
    limit = stepper.step.current.limit
    cells = layout.mesh.cells
    gaps = np.linalg.norm(layout.mesh.points - limit.place, axis=1)
    around = np.flatnonzero((cells == gaps.argmin()).any(axis=1))
    cell = around[layout.mesh.cell_sizes[around].argmin()]
    centre = ", ".join(f"{x:.6g}" for x in layout.mesh.centroids[cell])
    return (
        f"The stable step of the explicit scheme is {limit.step:g}. It is set by the cell at "
        f"({centre}), of the size {layout.mesh.cell_sizes[cell]:.3g}."
        f"{' It falls as the mesh is refined.' * case.mesh.adapt}\n{stepper.describe()}"
    )


def describe_reference(curve: dict[str, Any]) -> str:
    peak, (x, y) = int(np.abs(curve["y"]).argmax()), curve["against"]
    return (
        f"The reference has {len(curve['x']):,} points, and peaks with {y} = {curve['y'][peak]:g} "
        f"at {x} = {curve['x'][peak]:g}."
    )


def resolution_summary(case: Case, mesh: MeshData) -> str:
    size, lines = smallest_cell(case) if case.mesh.adapt else mesh.cell_size, []
    for index, data in enumerate(case.material):
        effective = float(fracture_model(case, material_of(case, index)).effective_toughness(size))
        lines.append(
            f"h/l = {size / data.length_scale:.2f} in the fine cells: the effective toughness is "
            f"{effective:.4g}, {effective / data.toughness:.2f} times G_c"
            + (f" of material[{index + 1}]" if len(case.material) > 1 else "")
        )
    return "\n".join(lines)


def describe_mesh(case: Case, mesh: MeshData) -> str:
    ratios = mesh.cell_sizes / least_length_scale(case)
    lines = [
        f"{case.name}: {len(mesh.cells):,} {mesh.cell_type} cells, {len(mesh.points):,} vertices, "
        + _extent(mesh, mesh.cells),
        f"h/l runs from {ratios.min():.2f} to {ratios.max():.2f}. "
        + ("The mesh follows the crack." if case.mesh.adapt else "A crack needs 0.5 or less."),
        resolution_summary(case, mesh),
        f"Regions:{'' if mesh.regions else ' none'}",
        *_listed(mesh.region_catalogue, lambda group: _cells(mesh, mesh.regions[group])),
        f"Boundaries:{'' if mesh.boundaries else ' none; select by position'}",
        *_listed(mesh.boundary_catalogue, lambda group: _vertices(mesh, mesh.boundaries[group])),
    ]
    return "\n".join(lines)


def _listed(catalogue: Catalogue, describe: Callable[[Group], str]) -> list[str]:
    return [
        f"  {name!r}: " + (f"unusable: {flaw}" if (flaw := catalogue.flaw(g)) else describe(g))
        for name, g in catalogue.names.items()
    ]


def describe_selections(case: Case, layout: Layout) -> str:
    mesh = layout.mesh
    lines = [
        "The case selects:",
        *(
            f"  {_label(case, layout, key)}: {_vertices(mesh, p)}"
            for key, p in layout.boundaries.items()
        ),
        *(f"  {t}[{i + 1}]: {_cells(mesh, cells)}" for (t, i), cells in layout.regions.items()),
    ]
    return "\n".join(lines)


def draw_supports(case: Case, layout: Layout, path: Path) -> None:
    from matplotlib.collections import LineCollection
    from mpl_toolkits.mplot3d.art3d import Line3DCollection

    from firedrake_pfspin.cases.results.plots.style import figure_file

    mesh, is_solid = layout.mesh, layout.mesh.shape.dimension == 3
    with figure_file(path, 7, 5.5) as figure:
        axes: Any = figure.add_subplot(
            projection="3d" if is_solid else None, xlabel="x", ylabel="y"
        )
        edges = mesh.edges
        if is_solid:
            edges = edges[np.isin(edges, mesh.exterior_facets).all(axis=1)]
        lines = (Line3DCollection if is_solid else LineCollection)(mesh.points[edges])
        lines.set(color="grey", linewidth=0.2)
        axes.add_collection(lines)
        axes.scatter(*mesh.points.T, s=0)  # sets the limits
        for (table, i), cells in layout.regions.items():
            if not cells.all():
                axes.scatter(*mesh.centroids[cells].T, s=4, alpha=0.6, label=f"{table}[{i + 1}]")
        for n, (key, parts) in enumerate(layout.boundaries.items()):
            points, label = mesh.points[vertices_of(parts)], _label(case, layout, key)
            size = 60 if len(points) == 1 else 14
            axes.scatter(
                *points.T, s=size, marker=_MARKERS[n % len(_MARKERS)], label=label, zorder=3
            )
        for i, gauge in enumerate(case.probe, 1):
            if gauge.points:
                axes.scatter(*np.transpose(gauge.points), marker="x", label=f"probe[{i}]", zorder=4)
        axes.set_aspect("equal")
        axes.set_title(case.name, parse_math=False)
        figure.legend(loc="outside lower center", ncols=2)


def _label(case: Case, layout: Layout, key: tuple[str, int]) -> str:
    table, i = key
    entry = getattr(case, table)[i]
    if table == "probe":
        return f"probe[{i + 1}], {entry.kind} {entry.axis}"
    name = f"{table}[{i + 1}], {'pin, ' * entry.pin}"
    if table == "support":
        held = held_axes(entry, layout.mesh.shape.dimension)
        return f"{name}holds {', '.join(AXES[axis] for axis in held)}"
    values = ", ".join(f"{AXES[axis]} = {value:g}" for axis, value in entry.components.items())
    return f"{name}{'rigid ' * entry.rigid}{entry.kind} {values or format(entry.pressure, 'g')}"


def _cells(mesh: MeshData, members: np.ndarray) -> str:
    return f"{len(mesh.cells[members]):,} cells, {_extent(mesh, mesh.cells[members])}"


def _vertices(mesh: MeshData, parts: list[np.ndarray]) -> str:
    return f"{len(vertices_of(parts)):,} vertices, {_extent(mesh, vertices_of(parts))}"


def _extent(mesh: MeshData, vertices: np.ndarray) -> str:
    if not vertices.size:
        return "empty"
    spans = ((values.min(), values.max()) for values in mesh.points[vertices.ravel()].T)
    return ", ".join(
        f"{axis} = {low:g}" if high - low <= mesh.tolerance else f"{axis} = [{low:g}, {high:g}]"
        for axis, (low, high) in zip(AXES, spans, strict=False)
    )
