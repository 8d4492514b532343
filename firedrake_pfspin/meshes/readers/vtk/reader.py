"""A .vtu file, the pieces of a .pvtu, or the first step of a .pvd.

meshio takes only the last of several pieces, and refuses the version that DOLFINx writes.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.cell_topology import ELEMENTS
from firedrake_pfspin.meshes.readers.element_blocks import ElementBlocks
from firedrake_pfspin.meshes.readers.parsing import (
    beside,
    distinct_nodes,
    require_count,
    rows_by_value,
    whole,
)
from firedrake_pfspin.meshes.readers.vtk.arrays import VTKFile

#: VTK's numbers of the linear, quadratic, Lagrange and Bézier cells. Their corners come first.
_CELL_TYPES = {
    number: cell_type
    for cell_type, numbers in {
        "vertex": (1,),
        "line": (3, 21, 35, 68, 75),
        "triangle": (5, 22, 34, 69, 76),
        "quad": (8, 9, 23, 28, 30, 70, 77),
        "tetra": (10, 24, 71, 78),
        "hexahedron": (11, 12, 25, 29, 33, 72, 79),
        "wedge": (13, 26, 31, 32, 73, 80),
        "pyramid": (14, 27, 37, 74, 81),
    }.items()
    for number in numbers
}
#: Pixels and voxels list their corners row by row.
_LATTICES = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
_POLYGON = 7
_UNREAD = {2: "poly-vertices", 4: "polylines", 6: "triangle strips", 7: "polygons", 42: "polyhedra"}
_GLOBAL_NUMBERS = ("vtkOriginalPointIds", "GlobalNodeId", "GlobalNodeID", "GlobalPointIds")
_KINDS = ("UnstructuredGrid", "PUnstructuredGrid", "Collection")


class _Piece(NamedTuple):
    file: VTKFile
    element: Element

    def arrays(self, section: str) -> dict[str, Element]:
        return {each.get("Name", ""): each for each in self.element.findall(f"{section}/DataArray")}

    def per_point(self, array: Element) -> np.ndarray:
        return self.file.values(array, int(self.element.attrib["NumberOfPoints"]))

    def per_cell(self, array: Element) -> np.ndarray:
        return self.file.values(array, int(self.element.attrib["NumberOfCells"])).ravel()


def read_vtk_xml(path: Path) -> ElementBlocks:
    """Groups come from cell data of whole numbers."""
    pieces = [
        piece for piece in _pieces(path, _KINDS) if int(piece.element.attrib["NumberOfCells"])
    ]
    if not pieces:
        raise InputError("The file has no cells.")
    points, places = _points(pieces)
    blocks = ElementBlocks(points)
    tags: dict[str, list[tuple[list[int], np.ndarray]]] = {}
    for piece, numbers in zip(pieces, places, strict=True):
        added, order = _add_cells(blocks, piece, numbers)
        for name, array in piece.arrays("CellData").items():
            is_numeric = array.get("type", "").startswith(("Int", "UInt", "Float"))
            if is_numeric and int(array.get("NumberOfComponents") or 1) == 1:
                tags.setdefault(name, []).append((added, piece.per_cell(array)[order]))
    if len(pieces) == 1 and any(values.any() for _, values in tags.get("vtkGhostType", ())):
        warnings.warn(
            f"{path.name} has ghost cells, so it may be one rank's part. Read the .pvtu file.",
            stacklevel=1,
        )
    blocks.tag_from_arrays(
        [
            (name, [b for added, _ in parts for b in added], np.hstack([v for _, v in parts]))
            for name, parts in tags.items()
            if not name.startswith("vtk")
        ]
    )
    return blocks


def _pieces(path: Path, kinds: tuple[str, ...]) -> Iterator[_Piece]:
    file = VTKFile(path)
    if (kind := file.root.get("type", "")) not in kinds:
        raise InputError(f"VTK's type {kind[:40]!r} is not supported. Save an unstructured grid.")
    if kind == "UnstructuredGrid":
        yield from (_Piece(file, piece) for piece in file.root.findall(f"{kind}/Piece"))
        return
    entries = file.root.findall(f"{kind}/Piece") + file.root.findall(f"{kind}/DataSet")
    for entry in entries:
        if entry.get("timestep") == entries[0].get("timestep"):
            source = beside(path, entry.get("Source") or entry.attrib["file"])
            yield from _pieces(source, kinds[: kinds.index(kind)])


def _points(pieces: list[_Piece]) -> tuple[np.ndarray, list[np.ndarray]]:
    """All points, and the places of each piece's own among them."""
    parts = [piece.per_point([*piece.arrays("Points").values()][0]) for piece in pieces]
    if len(pieces) == 1:
        return parts[0], [np.arange(len(parts[0]))]
    shared = [n for n in _GLOBAL_NUMBERS if all(n in p.arrays("PointData") for p in pieces)]
    if not shared:
        raise InputError(
            f"It has {len(pieces)} pieces, and no global numbers of points by which to join them. "
            "Joining them by position would close any slit. Merge them into one."
        )
    numbers = [whole(p.per_point(p.arrays("PointData")[shared[0]]).ravel()) for p in pieces]
    labels, points = distinct_nodes(np.concatenate(numbers), np.vstack(parts))
    order = np.argsort(labels)
    return points[order], [np.searchsorted(labels[order], own) for own in numbers]


def _add_cells(
    blocks: ElementBlocks, piece: _Piece, places: np.ndarray
) -> tuple[list[int], np.ndarray]:
    """The new blocks, and the place in the piece of each of their elements in turn."""
    arrays = piece.arrays("Cells")
    types, ends = (whole(piece.per_cell(arrays[name])) for name in ("types", "offsets"))
    nodes, widths = whole(piece.file.values(arrays["connectivity"])), np.diff(ends, prepend=0)
    require_count("nodes of cells", len(nodes), int(ends[-1]))
    if widths.min() < 1 or not 0 <= nodes.min() <= nodes.max() < len(places):
        raise InputError("A cell names a point that the file does not have.")
    added, order = [], []
    for number, of_type in rows_by_value(types).items():
        for width, some in rows_by_value(widths[of_type]).items():
            rows = of_type[some]
            table = places[nodes[ends[rows, None] + np.arange(-width, 0)]]
            table = table[:, _LATTICES[number]] if number in _LATTICES else table
            added.append(blocks.add(_cell_type(number, width), table))
            order.append(rows)
    return added, np.concatenate(order)


def _cell_type(number: int, width: int) -> str:
    if number == _POLYGON and width in (3, 4):
        return ("triangle", "quad")[width - 3]
    if number not in _CELL_TYPES:
        name = _UNREAD.get(number, f"cells of VTK's type {number}")
        raise InputError(f"It has {name}, which are not supported. Use ordinary finite elements.")
    if number < 15 and width != ELEMENTS[_CELL_TYPES[number]][1]:
        raise InputError(f"A linear {_CELL_TYPES[number]} has {width} nodes. Is the file damaged?")
    return _CELL_TYPES[number]
