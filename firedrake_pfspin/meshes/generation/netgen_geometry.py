"""Geometry files as Netgen's objects, and its meshes as arrays."""

import re
import shutil
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from firedrake_pfspin._backend.text import decode, read_bytes
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.geometry.curved_cells import DEGREE, CurvedCells, lattice
from firedrake_pfspin.meshes.groups import Group
from firedrake_pfspin.meshes.readers.gmsh import script_error
from firedrake_pfspin.meshes.readers.netgen import groups_of
from firedrake_pfspin.meshes.readers.parsing import rows_by_value

Arrays = tuple[np.ndarray, np.ndarray, dict[Group, list[np.ndarray]], dict[Group, np.ndarray]]
#: The only spelling that Netgen knows, and the last record of a whole file.
_CAD = {
    **dict.fromkeys((".step", ".stp"), (".step", r"END-ISO-10303-21\s*;")),
    **dict.fromkeys((".iges", ".igs"), (".iges", r"T[ 0]{6}1\s*$")),
    ".brep": (".brep", r"\n[-+ie]\d+ \d+\s*(0\s*)?$"),
}


def load_geometry(path: Path) -> tuple[Any, np.ndarray]:
    """The geometry, and the sides of its bounding box."""
    from netgen import csg, geom2d, occ

    text, suffix = decode(read_bytes(path)), path.suffix.lower()
    if suffix == ".geo" and not re.search(r"(?m)^\s*algebraic3d", text):
        raise script_error(path, text)
    with TemporaryDirectory() as folder:
        if suffix not in _CAD:
            copy = Path(folder, f"geometry{suffix}")
            copy.write_text(text + "\n", encoding="utf-8")
            geometry = (geom2d.SplineGeometry if suffix == ".in2d" else csg.CSGeometry)(str(copy))
            coarse = geometry.GenerateMesh()  # it owns the memory of its coordinates
            return geometry, np.ptp(coarse.Coordinates(), axis=0)
        spelling, ending = _CAD[suffix]
        if not re.search(ending, text[-2000:]):
            raise InputError("The file is cut off: it lacks the record that ends it.")
        shape = occ.OCCGeometry(str(shutil.copyfile(path, Path(folder, f"shape{spelling}")))).shape
    low, high = (np.array(tuple(corner)) for corner in shape.bounding_box)
    # The box is wider than the shape by its tolerance.
    is_flat = high - low <= max(1e-6 * (high - low).max(), 3e-7)
    if not len(shape.faces):
        raise InputError("The geometry has no faces.")
    if is_flat.any() and not len(shape.solids):
        if not is_flat[2]:
            raise InputError("A plane geometry must lie in a plane of constant z.")
        shape = occ.Sew(shape.faces) if spelling == ".iges" and len(shape.faces) > 1 else shape
        return occ.OCCGeometry(_joined(shape, shape.faces), dim=2), (high - low)[:2]
    solid = _joined(shape, shape.solids) if len(shape.solids) else _enclosed_by(shape.faces)
    return occ.OCCGeometry(solid), high - low


def _joined(shape: Any, bodies: Any) -> Any:
    """A file gives each body its own copy of a face that two share, and each would get a mesh."""
    from netgen import occ

    return occ.Glue(bodies) if len(bodies) > 1 else shape


def _enclosed_by(faces: Any) -> Any:
    """IGES gives a solid as its loose faces."""
    from netgen import occ

    shells = occ.Sew(faces).shells
    if len(shells) != 1 or len(shells[0].faces) != len(faces):
        raise InputError("Its faces do not enclose one solid. Export solids, as a STEP file.")
    solid = occ.Solid(shells[0])
    return solid if solid.mass > 0 else occ.Solid(shells[0].Reversed())


def arrays_of(mesh: Any) -> Arrays:
    """Points, cells padded with -1, and the boundaries and regions by bc number and by name."""
    from netgen.geom2d import SplineGeometry

    dimension = 3 if len(mesh.Elements3D()) else 2
    cells = (mesh.Elements3D() if dimension == 3 else mesh.Elements2D()).NumPy()
    regions, boundaries, facets = defaultdict(list), defaultdict(list), defaultdict(list)
    names = dict(enumerate(mesh.GetRegionNames(dim=dimension), 1))
    for number, rows in rows_by_value(cells["index"]).items():
        for group in groups_of(dimension, number, names.get(number)):
            regions[group].append(rows)

    # An element has the position of its descriptor, and only that has the bc number.
    if dimension == 3:
        described = [(face.bc, face.bcname) for face in mesh.FaceDescriptors()]
    else:
        # The edges of a CAD face have no bc numbers, and go by their position.
        has_numbers = isinstance(mesh.GetGeometry(), SplineGeometry)
        edges = enumerate(mesh.EdgeDescriptors(), 1)
        described = [(edge.index if has_numbers else i, edge.name) for i, edge in edges]
    for facet in mesh.Elements2D() if dimension == 3 else mesh.Elements1D():
        facets[facet.index].append([vertex.nr - 1 for vertex in facet.vertices])
    for position, vertices in facets.items():
        for group in groups_of(dimension - 1, *described[position - 1]):
            boundaries[group].append(np.array(vertices))
    corners = cells["nodes"] - 1
    members = {group: np.concatenate(parts) for group, parts in regions.items()}
    points = np.array(mesh.Coordinates())
    return points, corners[:, (corners >= 0).any(axis=0)], dict(boundaries), members


def curved_cells_of(mesh: Any) -> CurvedCells | None:
    """Of a mesh of simplices that knows its geometry."""
    cells = mesh.Elements3D() if len(mesh.Elements3D()) else mesh.Elements2D()
    dimension = 3 if len(mesh.Elements3D()) else 2
    if dimension != mesh.dim or (cells.NumPy()["nodes"][:, dimension + 1 :] > 0).any():
        return None
    mesh.Curve(DEGREE)

    def images(points: np.ndarray) -> np.ndarray:
        found = np.empty((len(cells), len(points), dimension))
        mesh.CalcElementMapping(np.ascontiguousarray(points, dtype=float), found)
        return found

    # Point by point, since all of them in all cells would take much memory.
    points, corners = lattice(dimension) / DEGREE, images(np.eye(dimension + 1)[:, 1:])
    sides, bulges = corners[:, 1:] - corners[:, :1], np.zeros(len(cells))
    for point in points:
        gaps = images(point[None])[:, 0] - corners[:, 0] - point @ sides
        bulges = np.maximum(bulges, np.abs(gaps).max(axis=1))
    is_curved = bulges > 1e-7 * np.abs(sides).max(axis=(1, 2))
    if not is_curved.any():
        return None
    return CurvedCells(np.hstack([images(point[None])[is_curved] for point in points]))
