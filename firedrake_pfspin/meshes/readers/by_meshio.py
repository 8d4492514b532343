"""Legacy VTK, MED and the other formats for which meshio's reader serves."""

import contextlib
import io
import re
from pathlib import Path

import meshio
import numpy as np

from firedrake_pfspin._backend.text import read_bytes
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.groups import Group
from firedrake_pfspin.meshes.readers.element_blocks import ElementBlocks
from firedrake_pfspin.meshes.readers.parsing import UNREADABLE, require_count, rows_by_value

#: meshio's name for the format of each suffix. It cannot read SVG.
FORMATS = {
    suffix: names[0] for suffix, names in meshio.extension_to_filetypes.items() if suffix != ".svg"
} | {".msh": "ansys"}
_RENAMED = {
    "VTK_LAGRANGE_CURVE": "line",
    "VTK_LAGRANGE_TRIANGLE": "triangle",
    "VTK_LAGRANGE_QUADRILATERAL": "quad",
    "VTK_LAGRANGE_TETRAHEDRON": "tetra",
    "VTK_LAGRANGE_HEXAHEDRON": "hexahedron",
    "VTK_LAGRANGE_WEDGE": "wedge",
}
#: The types whose corners go row by row instead of around.
_LATTICES = {"pixel": ("quad", (0, 1, 3, 2)), "voxel": ("hexahedron", (0, 1, 3, 2, 4, 5, 7, 6))}

_COUNTS = {
    ".vtk": rb"CELL_TYPES\s+(\d+)",
    ".ply": rb"element face\s+(\d+)",
    **dict.fromkeys((".dat", ".tec"), rb"(?i)\b(?:ELEMENTS|E)\s*=\s*(\d+)"),
}
_ENDINGS = {
    ".stl": rb"endsolid|\0",  # a binary one has a count instead
    ".mesh": rb"(?i)\bEnd\b",
    ".meshb": rb"\x36\0{4,11}$",
    **dict.fromkeys((".post", ".dato"), rb"\$(END|FIN|EXIT)"),
}


def read_by_meshio(path: Path, suffix: str) -> ElementBlocks:
    """Groups come from whole-number cell data, from sets, and from MED's families."""
    stated = _stated_cells(read_bytes(path), suffix)
    remarks = io.StringIO()
    with contextlib.redirect_stderr(remarks), contextlib.redirect_stdout(remarks):
        try:
            mesh = meshio.read(path, FORMATS[suffix])
        except SystemExit:
            mesh = None
    said = " ".join(remarks.getvalue().split())[:300]
    if mesh is None or re.search("cannot handle|could not parse|corrupt|but found only", said):
        raise InputError(f"meshio cannot read all of it. {UNREADABLE} {said}")
    if stated is not None:
        require_count("cells", sum(len(cells.data) for cells in mesh.cells), stated)

    blocks = ElementBlocks(np.asarray(mesh.points))
    added = [_add(blocks, cells.type, np.asarray(cells.data)) for cells in mesh.cells]
    if suffix in (".obj", ".f3grid") and blocks.spare_nodes():  # they have no count and no end
        raise InputError("Some of its nodes are in no element. Is it cut off?")
    if suffix == ".med":
        _add_families(blocks, mesh)
    else:
        arrays = {
            name: np.concatenate([np.ravel(part) for part in parts])
            for name, parts in mesh.cell_data.items()
            if parts and not name.startswith("vtk")
        }
        count = sum(len(cells.data) for cells in mesh.cells)
        blocks.tag_from_arrays([(n, added, v) for n, v in arrays.items() if len(v) == count])
    for name, parts in mesh.cell_sets.items():
        for block, rows in zip(added, parts, strict=False):
            if rows is not None and len(rows):
                blocks.tag(Group(str(name), "element set"), block, np.asarray(rows, int))
    for name, nodes in mesh.point_sets.items():
        blocks.add("vertex", np.reshape(nodes, (-1, 1)), [Group(str(name), "node set")])
    return blocks


def _add(blocks: ElementBlocks, cell_type: str, nodes: np.ndarray) -> int:
    if cell_type in _LATTICES:
        return blocks.add(_LATTICES[cell_type][0], nodes[:, _LATTICES[cell_type][1]])
    if cell_type == "polygon" and nodes.shape[1] in (3, 4):
        cell_type = ("triangle", "quad")[nodes.shape[1] - 3]
    return blocks.add(_RENAMED.get(cell_type, cell_type), nodes)


def _stated_cells(data: bytes, suffix: str) -> int | None:
    """meshio takes as many cells as it finds, and of several pieces only the last."""
    if suffix in _ENDINGS and not re.search(_ENDINGS[suffix], data[-1000:]):
        raise InputError("The file is cut off: it lacks the line that ends it.")
    counts = re.findall(_COUNTS[suffix], data) if suffix in _COUNTS else []
    if len(counts) > 1:
        raise InputError(f"It has {len(counts)} pieces. Merge them into one.")
    return int(counts[0]) if counts else None


def _add_families(blocks: ElementBlocks, mesh: meshio.Mesh) -> None:
    """A family is the elements or nodes that are in the same groups."""
    tags = mesh.cell_data.get("cell_tags", [])
    require_count("lists of families", len(tags), len(mesh.cells) if tags else 0)
    for block, values in enumerate(tags):
        blocks.tag_from_array("family", block, values, True)
        kind = ("node", "edge", "face", "volume")[blocks.blocks[block].dimension]
        for family, rows in rows_by_value(values).items():
            if family and mesh.cell_tags and family not in mesh.cell_tags:
                raise InputError(f"The family {family} is not defined. Is the file damaged?")
            for name in mesh.cell_tags.get(family, ()):
                blocks.tag(Group(name, f"{kind} group"), block, rows)
    for family, nodes in rows_by_value(mesh.point_data.get("point_tags", np.empty(0))).items():
        groups = [Group(name, "node group") for name in mesh.point_tags.get(family, ())]
        blocks.add("vertex", nodes[:, None], groups)
