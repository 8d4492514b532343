"""Meshes from an outline or a geometry file, by Netgen."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from firedrake_pfspin._backend.nearest import search_tree
from firedrake_pfspin._backend.progress import progress
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.conversion.tidying import tidied
from firedrake_pfspin.meshes.conversion.to_quadrilaterals import subdivided_into_quads
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.generation.boundary_curves import boundary_curves
from firedrake_pfspin.meshes.generation.netgen_geometry import (
    Arrays,
    arrays_of,
    curved_cells_of,
    load_geometry,
)
from firedrake_pfspin.meshes.generation.notch_lines import notch_lines
from firedrake_pfspin.meshes.generation.outline import (
    CORNERS,
    Outline,
    Refinement,
    Zone,
    clearance,
    fence_around,
)
from firedrake_pfspin.meshes.geometry.polygons import (
    distance_to_path,
    signed_area,
)
from firedrake_pfspin.meshes.groups import Group
from firedrake_pfspin.meshes.limits import require_few_enough, require_within
from firedrake_pfspin.meshes.readers.files import reading
from firedrake_pfspin.meshes.readers.isolation import in_a_new_process, lift_time_limit

_GRADING = 0.3
#: Netgen passes over a size limit that its cells exceed by less than this factor.
_NETGEN_SLACK = 1.2
_CELLS_PER_RADIUS = 5
_LEAST_SHARE = 0.05
#: A boundary number that no side of an outline has.
_INNER_LINE = 999_999


def generate(
    source: Outline | Path,
    length_scale: float | None,
    size: float | None = None,
    refine: Sequence[Refinement] = (),
    cells: str | None = None,
    final_size: float | None = None,
    most_vertices: float = math.inf,
) -> MeshData:
    """`size` is that of the largest cell, and `cells` is "triangle" or "quadrilateral".
    With a `final_size`, the mesh is made to be bisected down to that later.
    One that is sure to have more than `most_vertices` is refused before it is made."""
    settings = length_scale, size, refine, cells, final_size, most_vertices
    if isinstance(source, Outline):
        with progress("Meshing the outline"):
            return tidied(_generated(source, *settings))
    with reading(source, "Meshing") as path:
        return tidied(in_a_new_process(partial(_generated, path, *settings), path))


def _generated(
    source: Outline | Path,
    length_scale: float | None,
    size: float | None,
    refine: Sequence[Refinement],
    cells: str | None,
    final_size: float | None,
    most_vertices: float,
) -> MeshData:
    if isinstance(source, Outline):
        geometry, extent = _outline(source)
    else:
        geometry, extent = load_geometry(source)
        lift_time_limit()
    if length_scale is None:
        if size is None:
            raise InputError("It is a geometry, so give the size of its cells.")
        length_scale = 2 * size
    is_solid = np.count_nonzero(extent) == 3
    if is_solid and (refine or cells):
        raise InputError("mesh.refine and mesh.cells are for 2D geometries. Set mesh.size.")
    size = size or (extent.max() / 20 if refine or final_size else length_scale / 2)
    if final_size and final_size < size and not is_solid:
        # Halving all edges keeps the cells' shapes, and should end at that size.
        size = final_size * 2 ** math.floor(math.log2(size / final_size) + 1e-9)
    across = [side / size for side in extent.tolist() if side > 0]
    require_few_enough(math.prod(across) * (6 if is_solid else 2.3))
    # A shape in a file may fill little of its box, and a zone may reach beyond the shape.
    share = _area(source) / extent.prod() if isinstance(source, Outline) else _LEAST_SHARE
    require_within(share * math.prod(across) / 2, most_vertices)
    has_core = bool(refine) and refine[0].structured
    # Quadrilaterals come from dividing coarser cells: a square into four, a triangle into three.
    factor = 1.0 if cells != "quadrilateral" else 2.0 if has_core else 2.25
    zones = [
        Zone(np.array(z.points), z.margin * length_scale, factor * length_scale / z.resolution)
        for z in refine
    ]
    for zone in zones:
        require_few_enough(2.3 * factor**2 * zone.area() / zone.size / zone.size)
        area = min(zone.area(), share * extent.prod())
        require_within(_LEAST_SHARE * area / zone.size**2, most_vertices)
    parameters = _size_field(
        factor * size, zones, 1.0 if has_core else _NETGEN_SLACK, bool(final_size)
    )
    if has_core:
        if not isinstance(source, Outline):
            raise InputError("Only a refined zone of an outline can be structured.")
        arrays, generated = _with_square_core(source, zones, parameters, as_triangles=factor == 1)
    elif final_size and isinstance(source, Outline):
        arrays, generated = _with_notch_lines(source, size, parameters)
    else:
        arrays = arrays_of(generated := _meshed(geometry, parameters))
    if factor == 1:
        return replace(_of_one_type(*arrays, is_solid), curves=curved_cells_of(generated))
    holes = source.holes if isinstance(source, Outline) else ()
    return subdivided_into_quads(*arrays, [(np.array(h.centre), h.radius) for h in holes])


def _of_one_type(
    points: np.ndarray,
    cells: np.ndarray,
    boundaries: dict[Group, list[np.ndarray]],
    regions: dict[Group, np.ndarray],
    is_solid: bool,
) -> MeshData:
    if (cells < 0).any() or cells.shape[1] > 4:
        raise InputError("The geometry asks Netgen for mixed cells. Use mesh.cells instead.")
    cell_type = "tetra" if is_solid else "triangle" if cells.shape[1] == 3 else "quad"
    return MeshData(points, cell_type, cells, boundaries, regions)


def _size_field(largest: float, zones: list[Zone], slack: float, is_coarse: bool) -> Any:
    """Graded ring by ring: Netgen's own grading can leave slivers beside a thin zone."""
    from netgen.meshing import MeshingParameters

    # A curve that no crack comes near is never refined.
    curves = {"curvaturesafety": _CELLS_PER_RADIUS} if is_coarse else {}
    parameters = MeshingParameters(maxh=largest, grading=_GRADING, **curves)
    for zone in zones:
        rings = [zone]
        while (size := 1.4 * rings[-1].size) < largest:
            rings.append(Zone(zone.path, zone.margin + (size - zone.size) / _GRADING, size))
        for ring in reversed(rings):
            for x, y in (*ring.path, *ring.position(ring.squares() + 0.5)):
                parameters.RestrictH(x=x, y=y, z=0, h=ring.size / slack)
    return parameters


def _meshed(geometry: Any, parameters: Any) -> Any:
    generated = geometry.GenerateMesh(mp=parameters)
    if not len(generated.Elements3D() if generated.dim == 3 else generated.Elements2D()):
        raise InputError("Netgen could not mesh the geometry. Is its boundary closed?")
    return generated


def _with_notch_lines(source: Outline, size: float, parameters: Any) -> tuple[Arrays, Any]:
    geometry, _ = _outline(source, notch_lines(source, size))
    points, cells, boundaries, regions = arrays_of(generated := _meshed(geometry, parameters))
    lines = Group(str(_INNER_LINE), "curve")
    return (points, cells, {g: p for g, p in boundaries.items() if g != lines}, regions), generated


def _with_square_core(
    source: Outline, zones: list[Zone], parameters: Any, as_triangles: bool
) -> tuple[Arrays, Any]:
    """Squares where the first zone is clear of the boundary and of finer zones, else triangles."""
    zone = zones[0]
    squares = zone.squares()
    centres = zone.position(squares + 0.5)
    room = [clearance(centres, source)]
    room += [distance_to_path(centres, z.path) - z.margin for z in zones if z.size < zone.size]
    squares = squares[np.min(room, axis=0) > 1.2 * zone.size]
    while True:
        geometry, _ = _outline(source)
        posts = sorted({corner for side in fence_around(squares) for corner in side})
        ids = {post: geometry.AppendPoint(*zone.position(np.array(post))) for post in posts}
        for start, end in fence_around(squares):
            geometry.Append(["line", ids[start], ids[end]], bc="core", leftdomain=0, rightdomain=1)
        points, triangles, boundaries, _ = arrays_of(generated := _meshed(geometry, parameters))
        fence = np.unique(
            np.vstack(boundaries.pop(Group("core", "curve"), [np.empty((0, 2), int)]))
        )
        places = (points[fence] - zone.path[0]) / zone.size
        # Netgen may have divided a side of a square, which then has to go.
        inner = places[np.abs(places - places.round()).max(axis=1) > 1e-6]
        if not len(inner):
            break
        squares = squares[search_tree(inner).query(squares + 0.5)[0] > 1]

    numbers = dict(
        zip(map(tuple, places.round().astype(int).tolist()), fence.tolist(), strict=True)
    )
    corners = list(map(tuple, (squares[:, None] + CORNERS).reshape(-1, 2).tolist()))
    new = sorted(set(corners) - numbers.keys())
    numbers |= {corner: len(points) + i for i, corner in enumerate(new)}
    quads = np.array([numbers[corner] for corner in corners], int).reshape(-1, 4)
    if as_triangles:
        # Alternating diagonals favour no direction.
        quads = np.where(squares.sum(axis=1, keepdims=True) % 2, quads, np.roll(quads, 1, axis=1))
        cells = np.vstack([triangles, quads[:, (0, 1, 2)], quads[:, (0, 2, 3)]])
    else:
        cells = np.vstack([np.pad(triangles, ((0, 0), (0, 1)), constant_values=-1), quads])
    return (
        np.vstack([points, zone.position(np.reshape(new, (-1, 2)))]),
        cells,
        {name: parts for name, parts in boundaries.items() if not np.isin(parts[0], fence).all()},
        {Group("1", "surface"): np.arange(len(cells))},
    ), generated


def _area(source: Outline) -> float:
    holes = sum(math.pi * hole.radius**2 for hole in source.holes)
    return abs(signed_area(source.polygon)) - holes


def _outline(source: Outline, lines: Sequence[np.ndarray] = ()) -> tuple[Any, np.ndarray]:
    """The `lines` start on the boundary, and end inside or on a side."""
    from netgen.geom2d import SplineGeometry

    curves, whole_holes = boundary_curves(source, np.reshape(lines, (-1, 2)))
    geometry = SplineGeometry()
    number = cache(geometry.AppendPoint)
    for points, name, is_left in curves:
        curve = ["line" if len(points) == 2 else "spline3", *(number(*point) for point in points)]
        geometry.Append(curve, bc=name, leftdomain=int(is_left), rightdomain=int(not is_left))
    for name, hole in whole_holes.items():
        geometry.AddCircle(hole.centre, hole.radius, bc=name, leftdomain=0, rightdomain=1)
    for start, end in lines:
        line = ["line", number(*start), number(*end)]
        geometry.Append(line, bc=_INNER_LINE, leftdomain=1, rightdomain=1)
    return geometry, np.ptp(source.polygon, axis=0)
