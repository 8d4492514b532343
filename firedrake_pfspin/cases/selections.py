"""What a case's entries select on its mesh, with everything checked that needs no solve."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from firedrake_pfspin.cases.case import Case, InitialCrack, smallest_cell
from firedrake_pfspin.cases.load_tables import Gauge, Load, Support
from firedrake_pfspin.cases.meshing import mesh_of, most_vertices, require_room, within_limit
from firedrake_pfspin.cases.outer_contour import outer_contour
from firedrake_pfspin.cases.prescribed_motion import Boundaries, held_axes, prescribed, require_held
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.loads import across_axis
from firedrake_pfspin.meshes.data import MeshData, are_among, vertices_of
from firedrake_pfspin.meshes.geometry.bores import Bore, bore_of
from firedrake_pfspin.meshes.geometry.initial_cracks import (
    cells_along,
    cells_cut_by,
    points_on_crack,
)
from firedrake_pfspin.meshes.geometry.point_location import require_inside
from firedrake_pfspin.meshes.groups import Group
from firedrake_pfspin.meshes.limits import require_within
from firedrake_pfspin.meshes.selection import AXES, select_boundary, select_cells

T = TypeVar("T")


@dataclass(frozen=True)
class Layout:
    """What each entry of the case selects. The keys are such as ``("support", 0)``."""

    mesh: MeshData
    boundaries: dict[tuple[str, int], list[np.ndarray]]
    regions: dict[tuple[str, int], np.ndarray]
    #: The size of the cells at the crack.
    cell_size: float
    #: The holes of the pins.
    bores: dict[tuple[str, int], Bore]
    #: The vertices before any refinement, by which a checkpoint knows its case's mesh.
    first_points: np.ndarray


def lay_out(case: Case, mesh: MeshData | None = None) -> Layout:
    mesh = mesh or mesh_of(case)
    boundaries = _each("support", case.support, lambda s: _boundary_of(mesh, s))
    boundaries |= _each("load", case.load, lambda load: _boundary_of(mesh, load))
    regions = _each(
        "load", case.load, lambda v: select_cells(mesh, v.where) if v.acts_on_cells else None
    )
    regions |= _each("material", case.material, lambda m: select_cells(mesh, m.region))
    if not (
        is_covered := np.any([regions[k] for k in regions if k[0] == "material"], axis=0)
    ).all():
        raise InputError(
            f"{np.count_nonzero(~is_covered)} cells have no material. "
            "Leave out the first material's region to have it fill the rest."
        )
    regions |= _each("intact", case.intact, lambda zone: select_cells(mesh, zone.region))
    cell_size = smallest_cell(case) if case.mesh.adapt else mesh.cell_size
    bores = _each("support", case.support, lambda support: _bore_of(mesh, support))
    bores |= _each("load", case.load, lambda load: _bore_of(mesh, load))
    is_prescribed = prescribed(case, mesh, boundaries)
    if case.dynamics is None or case.dynamics.preload:  # or else its inertia holds it
        require_held(case, mesh, boundaries, bores)
    boundaries |= _each(
        "probe", case.probe, lambda gauge: _gauged(case, mesh, gauge, boundaries, is_prescribed)
    )
    layout = Layout(mesh, boundaries, regions, cell_size, bores, mesh.points)
    if case.mesh.adapt and case.initial_crack:
        with within_limit(case, "The initial cracks need", "the length scale"):
            layout = _refined_along_cracks(case, layout)
    return _with_cracks(case, layout)


def _with_cracks(case: Case, layout: Layout) -> Layout:
    mesh = layout.mesh
    cracks = _each("initial_crack", case.initial_crack, lambda crack: _crack_cells(mesh, crack))
    intact = {key: cells for key, cells in layout.regions.items() if key[0] == "intact"}
    for broken in cracks.values():
        if any(np.isin(mesh.cells[broken], mesh.cells[zone]).any() for zone in intact.values()):
            raise InputError("An initial crack touches a zone that is to stay intact.")
    for i, load in enumerate(case.load):
        filled = layout.regions["load", i] if load.kind == "crack_volume" else None
        if filled is not None and not any(broken[filled].any() for broken in cracks.values()):
            raise InputError(f"load[{i + 1}]: Its region has no initial_crack to hold the volume.")
    return replace(layout, regions=layout.regions | cracks)


def _refined_along_cracks(case: Case, layout: Layout) -> Layout:
    """An initial crack is one cell wide, so its cells must be small before they break."""
    from firedrake_pfspin.meshes.refinement.bisection import Demand, graded, refined

    def group(key: tuple[str, int]) -> Group:
        return Group(str(key[1]), key[0])

    mesh = replace(
        layout.mesh,
        boundaries={group(key): parts for key, parts in layout.boundaries.items()},
        regions={group(key): np.flatnonzero(cells) for key, cells in layout.regions.items()},
    )
    paths = [np.array(crack.points) for crack in case.initial_crack]
    most = most_vertices(case, mesh.shape.dimension)
    # Each of a crack's cells has a vertex on either side.
    require_within(2 * max(cells_along(mesh, path, layout.cell_size) for path in paths), most)
    points = np.vstack([points_on_crack(mesh, path, layout.cell_size) for path in paths])
    sizes = np.full(len(points), layout.cell_size)
    mesh = refined(mesh, graded(Demand(points, sizes, sizes)), most)
    require_room(case, mesh)
    numbers = np.arange(len(mesh.cells))
    return Layout(
        mesh,
        {
            key: [part for part in mesh.boundaries[group(key)] if len(part)]
            for key in layout.boundaries
        },
        {key: np.isin(numbers, mesh.regions[group(key)]) for key in layout.regions},
        layout.cell_size,
        layout.bores,
        layout.first_points,
    )


def _each(
    table: str, entries: Iterable[Any], select: Callable[[Any], T | None]
) -> dict[tuple[str, int], T]:
    selected = {}
    for i, entry in enumerate(entries):
        try:
            if (result := select(entry)) is not None:
                selected[table, i] = result
        except InputError as error:
            raise InputError(f"{table}[{i + 1}]: {error}") from None
    return selected


def _boundary_of(mesh: MeshData, entry: Support | Load) -> list[np.ndarray] | None:
    dimension = mesh.shape.dimension
    held = held_axes(entry, dimension)
    _require_axes(mesh, entry.components if isinstance(entry, Load) else held)
    if isinstance(entry, Load) and entry.acts_on_cells:
        return None
    parts = select_boundary(mesh, entry.where)
    if (entry.pin or not held) and not all(are_among(p, mesh.exterior_facets).all() for p in parts):
        kind = entry.kind if isinstance(entry, Load) and not held else "pin"
        raise InputError(f"A {kind} needs boundary facets, not points or inner facets.")
    return parts


def _require_axes(mesh: MeshData, axes: Iterable[int]) -> None:
    if max(axes, default=0) >= mesh.shape.dimension:
        raise InputError("It has a z, but the mesh is 2D.")


def _bore_of(mesh: MeshData, entry: Support | Load) -> Bore | None:
    if not entry.pin:
        return None
    bore = bore_of(mesh, select_boundary(mesh, entry.where))
    across_axis(bore.axis.tolist(), [*held_axes(entry, mesh.shape.dimension)])
    return bore


def _gauged(
    case: Case, mesh: MeshData, gauge: Gauge, boundaries: Boundaries, is_prescribed: np.ndarray
) -> list[np.ndarray] | None:
    """The boundary of a reaction, or the contour of J. Points are only checked."""
    _require_axes(mesh, [axis := AXES.index(gauge.axis)])
    if gauge.j_integral and gauge.where:
        return select_boundary(mesh, gauge.where)
    if gauge.j_integral:
        return None if gauge.radius else outer_contour(case, mesh, boundaries, axis)
    for point in gauge.points:
        require_inside(mesh, point)
    if not gauge.reaction:
        return None
    parts = select_boundary(mesh, gauge.where)
    if not is_prescribed[vertices_of(parts), axis].any():
        raise InputError(f"No support or displacement holds {gauge.axis} there, so none reacts.")
    return parts


def _crack_cells(mesh: MeshData, crack: InitialCrack) -> np.ndarray:
    if not (cut := cells_cut_by(mesh, np.array(crack.points))).any():
        raise InputError("The crack cuts no cell of the mesh.")
    return cut
