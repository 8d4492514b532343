"""Meshes from an outline or a geometry file, by Netgen."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from firedrake_pfspin.cases.case import MeshSource
from firedrake_pfspin.cases.geometry import distance_to_path, signed_area
from firedrake_pfspin.cases.mesh_data import MeshData
from firedrake_pfspin.cases.mesh_shapes import subdivided_into_quads
from firedrake_pfspin.cases.outline import CORNERS, Zone, clearance, fence_around, require_simple
from firedrake_pfspin.cases.text import decode, read_bytes
from firedrake_pfspin.errors import InputError

MOST_CELLS = 20_000_000
GEOMETRY_SUFFIXES = (".in2d", ".geo", ".step", ".stp", ".brep", ".iges", ".igs")
_GRADING = 0.3
#: Netgen passes over a size limit that its cells exceed by less than this factor.
_NETGEN_SLACK = 1.2

_Arrays = tuple[np.ndarray, np.ndarray, dict[str, list[np.ndarray]], dict[str, np.ndarray]]


def require_few_enough(cells: float) -> None:
    if cells > MOST_CELLS:
        raise InputError(
            f"The mesh would have about {cells:.2g} cells, and the limit is {MOST_CELLS:,}. "
            "Raise the length scale or the cell size, or refine a smaller zone."
        )


def generate(source: MeshSource, length_scale: float) -> MeshData:
    geometry, extent = (
        _outline(source) if source.outline else _geometry_file(Path(source.file or ""))
    )
    is_solid = np.count_nonzero(extent) == 3
    if is_solid and (source.refine or source.cells):
        raise InputError("mesh.refine and mesh.cells are for 2D geometries. Set mesh.size.")
    size = source.size or (extent.max() / 20 if source.refine else length_scale / 2)
    across = [side / size for side in extent.tolist() if side > 0]
    require_few_enough(math.prod(across) * (6 if is_solid else 2.3))
    has_core = bool(source.refine) and source.refine[0].structured
    # Quadrilaterals come from dividing coarser cells: a square into four, a triangle into three.
    factor = 1.0 if source.cells != "quadrilateral" else 2.0 if has_core else 2.25
    zones = [
        Zone(np.array(z.points), z.margin * length_scale, factor * length_scale / z.resolution)
        for z in source.refine
    ]
    for zone in zones:
        require_few_enough(2.3 * factor**2 * zone.area() / zone.size / zone.size)
    parameters = _size_field(factor * size, zones, 1.0 if has_core else _NETGEN_SLACK)
    if factor == 1 and not has_core:
        return from_netgen(_meshed(geometry, parameters))
    if has_core:
        arrays = _with_square_core(source, zones, parameters, as_triangles=factor == 1)
    else:
        arrays = _arrays(_meshed(geometry, parameters))
    if factor == 1:
        return MeshData(arrays[0], "triangle", *arrays[1:])
    return subdivided_into_quads(*arrays, [(np.array(h.centre), h.radius) for h in source.holes])


def _size_field(largest: float, zones: list[Zone], slack: float) -> Any:
    """Graded ring by ring: Netgen's own grading can leave slivers beside a thin zone."""
    from netgen.meshing import MeshingParameters

    parameters = MeshingParameters(maxh=largest, grading=_GRADING)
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
    if not len(generated.Elements2D()):
        raise InputError("Netgen could not mesh the geometry.")
    return generated


def _with_square_core(
    source: MeshSource, zones: list[Zone], parameters: Any, as_triangles: bool
) -> _Arrays:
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
        points, triangles, boundaries, _ = _arrays(_meshed(geometry, parameters))
        fence = np.unique(np.vstack(boundaries.pop("core", [np.empty((0, 2), int)])))
        places = (points[fence] - zone.path[0]) / zone.size
        # Netgen may have divided a side of a square, which then has to go.
        inner = places[np.abs(places - places.round()).max(axis=1) > 1e-6]
        if not len(inner):
            break
        squares = squares[KDTree(inner).query(squares + 0.5)[0] > 1]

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
        {"1": np.arange(len(cells))},
    )


def from_netgen(generated: Any) -> MeshData:
    points, cells, boundaries, regions = _arrays(generated)
    if (cells < 0).any():
        raise InputError("The Netgen mesh mixes cell types. Use one type throughout.")
    types = {3: "triangle", 4: "tetra" if len(generated.Elements3D()) else "quad"}
    if cells.shape[1] not in types:
        raise InputError("The Netgen mesh must be of first-order triangles, quads or tetrahedra.")
    return MeshData(points, types[cells.shape[1]], cells, boundaries, regions)


def _arrays(mesh: Any) -> _Arrays:
    """Points, cells padded with -1, boundaries and regions, under their numbers and names."""
    dimension = 3 if len(mesh.Elements3D()) else 2
    cells = (mesh.Elements3D() if dimension == 3 else mesh.Elements2D()).NumPy()
    regions: dict[str, list[int]] = defaultdict(list)
    boundaries = defaultdict(list)

    def names(number: int, of_dimension: int) -> list[str]:
        name = mesh.GetRegionNames(dim=of_dimension)[number - 1 : number]
        return [str(number), *(n for n in name if n not in ("", "default"))]

    for number in np.unique(cells["index"]):
        for name in names(number, dimension):
            regions[name].extend(np.flatnonzero(cells["index"] == number))
    facets = defaultdict(list)
    for facet in mesh.Elements2D() if dimension == 3 else mesh.Elements1D():
        facets[facet.index].append([vertex.nr - 1 for vertex in facet.vertices])
    for number, rows in facets.items():
        for name in names(number, dimension - 1):
            boundaries[name].append(np.array(rows))
    vertices = cells["nodes"] - 1
    vertices = vertices[:, (vertices >= 0).any(axis=0)]
    members = {name: np.array(numbers) for name, numbers in regions.items()}
    return np.array(mesh.Coordinates()), vertices, dict(boundaries), members


def _outline(source: MeshSource) -> tuple[Any, np.ndarray]:
    from netgen.geom2d import SplineGeometry

    corners = np.array(source.outline)
    if (corners[0] == corners[-1]).all():
        corners = corners[:-1]
    require_simple(corners, source)
    geometry = SplineGeometry()
    numbers = [geometry.AppendPoint(*corner) for corner in corners]
    left = int(signed_area(corners) > 0)
    for i, (start, end) in enumerate(zip(numbers, numbers[1:] + numbers[:1], strict=True), 1):
        geometry.Append(["line", start, end], bc=i, leftdomain=left, rightdomain=1 - left)
    for i, hole in enumerate(source.holes, 1):
        geometry.AddCircle(hole.centre, hole.radius, bc=f"hole {i}", leftdomain=0, rightdomain=1)
    return geometry, np.ptp(corners, axis=0)


def _geometry_file(path: Path) -> tuple[Any, np.ndarray]:
    """The geometry, and the sides of its bounding box."""
    from netgen import csg, geom2d, occ

    text, suffix = decode(read_bytes(path)), path.suffix.lower()
    if suffix == ".geo" and "algebraic3d" not in text:
        raise InputError(f"{path.name} is a Gmsh script. Mesh it first: gmsh -2 {path.name}")
    try:
        if suffix in (".in2d", ".geo"):
            geometry = (geom2d.SplineGeometry if suffix == ".in2d" else csg.CSGeometry)(str(path))
            return geometry, np.ptp(geometry.GenerateMesh().Coordinates(), axis=0)
        shape = occ.OCCGeometry(str(path)).shape
        low, high = (np.array(tuple(corner)) for corner in shape.bounding_box)
        dimension = 3 if len(shape.solids) else 2
        return occ.OCCGeometry(shape, dim=dimension), (high - low)[:dimension]
    except Exception as error:
        raise InputError(f"Netgen cannot read {path.name}: {error}") from None
