"""Initial cracks, sharp tips and seams, and the grips at which no crack may start."""

from dataclasses import replace

import numpy as np

from firedrake_pfspin.cases.schema.case import Case, InitialCrack, least_length_scale
from firedrake_pfspin.cases.specimen.layout import Layout, for_each
from firedrake_pfspin.cases.specimen.meshing import most_vertices, require_room, within_limit
from firedrake_pfspin.cases.specimen.prescribed_motion import (
    Key,
    held_axes,
)
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.conversion.seams import with_filled_seams
from firedrake_pfspin.meshes.data import MeshData, vertices_of
from firedrake_pfspin.meshes.geometry.initial_cracks import (
    cells_along,
    cells_at_fronts,
    cells_cut_by,
    points_on_crack,
)
from firedrake_pfspin.meshes.geometry.sharp_tips import coarse_tips, facets_at_tips
from firedrake_pfspin.meshes.groups import Group
from firedrake_pfspin.meshes.limits import require_within

#: The damage in front of an initial crack makes it act longer, by about this many length scales.
_OVERREACH = 0.25
#: It is shortened by that, but by no more than this share of its extent.
_MOST_LOSS = 0.05
#: An adaptive mesh starts with its smallest cells within this many length scales of a sharp tip.
_AROUND_TIPS = 2.0


def with_flaws(case: Case, layout: Layout) -> Layout:
    if case.mesh.adapt:
        with within_limit(case, "The notches and the initial cracks need", "the length scale"):
            layout = _refined_for_cracks(case, layout)
    layout = _with_cracks(case, _with_phase_facets(case, layout))
    return _with_seams(case, layout) if case.model.seams_touch else layout


def _with_phase_facets(case: Case, layout: Layout) -> Layout:
    mesh, held = layout.mesh, {}
    parts = [
        part
        for (table, i), boundary in layout.boundaries.items()
        if case.model.intact_grips and _is_grip(case, table, i, mesh.shape.dimension)
        for part in boundary
        if part.shape[1] == mesh.exterior_facets.shape[1]
    ]
    if parts:
        held["grips", 0] = parts
    if case.model.sharp_tips:
        tips = facets_at_tips(mesh, least_length_scale(case))
        zones = [cells for key, cells in layout.regions.items() if key[0] == "intact"]
        intact = vertices_of([mesh.cells[cells] for cells in zones])
        if len(tips := tips[~np.isin(tips, intact).any(axis=1)]):
            held["tips", 0] = [tips]
    return replace(layout, phase_facets=held)


def _is_grip(case: Case, table: str, index: int, dimension: int) -> bool:
    """A crack along a boundary has one side, and costs half of G_c. That is right only on a plane
    of symmetry, whose support leaves an axis free. A pressure may open cracks in its own face."""
    entry = getattr(case, table)[index]
    if table == "support":
        return entry.pin or len(held_axes(entry, dimension)) == dimension
    return table == "load" and entry.kind != "pressure"


def _with_cracks(case: Case, layout: Layout) -> Layout:
    mesh = layout.mesh
    cracks = for_each("initial_crack", case.initial_crack, lambda crack: _crack_cells(mesh, crack))
    # A crack's volume goes with the square of its length, so one that holds a fluid keeps that.
    is_filled = any(load.kind in ("crack_pressure", "crack_volume") for load in case.load)
    if case.model.sharp_tips and not is_filled:
        cracks = {key: _shortened(case, layout, cracks, key) for key in cracks}
    intact = {key: cells for key, cells in layout.regions.items() if key[0] == "intact"}
    for broken in cracks.values():
        if any(np.isin(mesh.cells[broken], mesh.cells[zone]).any() for zone in intact.values()):
            raise InputError("An initial crack touches a zone that is to stay intact.")
    for i, load in enumerate(case.load):
        filled = layout.regions["load", i] if load.kind == "crack_volume" else None
        if filled is not None and not any(broken[filled].any() for broken in cracks.values()):
            raise InputError(f"load[{i + 1}]: Its region has no initial_crack to hold the volume.")
    return replace(layout, regions=layout.regions | cracks)


def _refined_for_cracks(case: Case, layout: Layout) -> Layout:
    """An initial crack is one cell wide, so its cells must be small before they break. So must
    those at a sharp tip."""
    from firedrake_pfspin.meshes.refinement.bisection import SLACK, Demand, graded, refined

    def group(key: tuple[str, int]) -> Group:
        return Group(str(key[1]), key[0])

    mesh = replace(
        layout.mesh,
        boundaries={group(key): parts for key, parts in layout.boundaries.items()},
        regions={group(key): np.flatnonzero(cells) for key, cells in layout.regions.items()},
    )
    paths = [np.array(crack.points) for crack in case.initial_crack]
    most = most_vertices(case, mesh.shape.dimension)
    first, smallest, length = mesh, layout.cell_size, least_length_scale(case)
    if paths:
        # Each of a crack's cells has a vertex on either side.
        require_within(2 * max(cells_along(mesh, path, smallest) for path in paths), most)
        points = np.vstack([points_on_crack(mesh, path, smallest) for path in paths])
        sizes = np.full(len(points), smallest)
        mesh = refined(mesh, graded(Demand(points, sizes, sizes)), most)
    while case.model.sharp_tips:
        points, sizes = coarse_tips(coarse := mesh, length, SLACK * smallest)
        if len(points):
            wanted = Demand(points, np.maximum(sizes / 2, smallest), np.zeros(len(sizes)))
            mesh = refined(mesh, graded(wanted), most)
        if mesh is coarse:
            break
    if case.model.sharp_tips and len(tips := facets_at_tips(mesh, length)):
        ones = np.ones(len(tips))
        around = Demand(
            mesh.points[tips].mean(axis=1), smallest * ones, _AROUND_TIPS * length * ones
        )
        mesh = refined(mesh, graded(around), most)
    if mesh is first:
        return layout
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


def _crack_cells(mesh: MeshData, crack: InitialCrack) -> np.ndarray:
    if not (cut := cells_cut_by(mesh, np.array(crack.points))).any():
        raise InputError("The crack cuts no cell of the mesh.")
    return cut


def _shortened(case: Case, layout: Layout, cracks: dict[Key, np.ndarray], key: Key) -> np.ndarray:
    mesh, cut, path = layout.mesh, cracks[key], np.array(case.initial_crack[key[1]].points)
    joints = [mesh.cells[cells] for other, cells in cracks.items() if other != key]
    joints += layout.phase_facets.get(("tips", 0), [])
    reach = min(_OVERREACH * least_length_scale(case), _MOST_LOSS * np.ptp(path, axis=0).max())
    shorter = cut & ~cells_at_fronts(mesh, path, cut, reach, mesh.points[vertices_of(joints)])
    return shorter if shorter.any() else cut


def _with_seams(case: Case, layout: Layout) -> Layout:
    """A face that a load or a support acts on stays a boundary. The first material fills a seam."""
    loaded = [part for parts in layout.boundaries.values() for part in parts]
    mesh = with_filled_seams(layout.mesh, vertices_of(loaded))
    if not (count := len(mesh.cells) - len(layout.mesh.cells)):
        return layout
    regions = {
        key: np.append(cells, np.full(count, key == ("material", 0)))
        for key, cells in layout.regions.items()
    }
    regions["seams", 0] = np.arange(len(mesh.cells)) >= len(layout.mesh.cells)
    return replace(
        layout, mesh=mesh, regions=regions, first_points=mesh.points[: len(layout.first_points)]
    )
