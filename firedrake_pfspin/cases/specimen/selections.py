"""What a case's entries select on its mesh, with everything checked that needs no solve."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from firedrake_pfspin.cases.schema.case import Case, smallest_cell
from firedrake_pfspin.cases.schema.load_tables import Gauge, Load, Support
from firedrake_pfspin.cases.specimen.flaws import with_flaws
from firedrake_pfspin.cases.specimen.layout import Layout, fingerprints_of, for_each
from firedrake_pfspin.cases.specimen.meshing import mesh_of
from firedrake_pfspin.cases.specimen.outer_contour import outer_contour
from firedrake_pfspin.cases.specimen.prescribed_motion import (
    Boundaries,
    held_axes,
    prescribed,
    require_held,
)
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.loads import across_axis
from firedrake_pfspin.meshes.data import MeshData, are_among, vertices_of
from firedrake_pfspin.meshes.geometry.bores import Bore, bore_of
from firedrake_pfspin.meshes.geometry.point_location import require_inside
from firedrake_pfspin.meshes.selection import AXES, select_boundary, select_cells


def lay_out(case: Case, mesh: MeshData | None = None) -> Layout:
    mesh = mesh or mesh_of(case)
    boundaries = for_each("support", case.support, lambda s: _boundary_of(mesh, s))
    boundaries |= for_each("load", case.load, lambda load: _boundary_of(mesh, load))
    regions = for_each(
        "load", case.load, lambda v: select_cells(mesh, v.where) if v.acts_on_cells else None
    )
    regions |= for_each("material", case.material, lambda m: select_cells(mesh, m.region))
    if not (
        is_covered := np.any([regions[k] for k in regions if k[0] == "material"], axis=0)
    ).all():
        raise InputError(
            f"{np.count_nonzero(~is_covered)} cells have no material. "
            "Leave out the first material's region to have it fill the rest."
        )
    regions |= for_each("intact", case.intact, lambda zone: select_cells(mesh, zone.region))
    cell_size = smallest_cell(case) if case.mesh.adapt else mesh.cell_size
    bores = for_each("support", case.support, lambda support: _bore_of(mesh, support))
    bores |= for_each("load", case.load, lambda load: _bore_of(mesh, load))
    is_prescribed = prescribed(case, mesh, boundaries)
    if case.dynamics is None or case.dynamics.preload:  # or else its inertia holds it
        require_held(case, mesh, boundaries, bores)
    boundaries |= for_each(
        "probe", case.probe, lambda gauge: _gauged(case, mesh, gauge, boundaries, is_prescribed)
    )
    layout = Layout(mesh, boundaries, regions, cell_size, bores, mesh.points)
    return replace(with_flaws(case, layout), fingerprints=fingerprints_of(layout))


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
