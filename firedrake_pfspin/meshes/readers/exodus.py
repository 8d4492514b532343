"""Exodus II files."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from firedrake_pfspin._backend.text import decode, read_bytes
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.cell_topology import FACETS
from firedrake_pfspin.meshes.groups import Group, number_and_name
from firedrake_pfspin.meshes.readers.element_blocks import ElementBlocks
from firedrake_pfspin.meshes.readers.parsing import rows_by_value

#: By the first three letters, which are all that Exodus itself compares.
_TYPES = {
    "TRI": "triangle",
    "QUA": "quad",
    "TET": "tetra",
    "PYR": "pyramid",
    "WED": "wedge",
    "HEX": "hexahedron",
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD"), "line"),
    **dict.fromkeys(("SPH", "CIR"), "vertex"),
}


class _Sides(NamedTuple):
    """The part of a side set with one side number, from 1, in one block."""

    groups: list[Group]
    block: int
    rows: np.ndarray
    side: int


def read_exodus(path: Path) -> ElementBlocks:
    """Blocks and sets, by number and by name. meshio drops most of these."""
    try:
        from netCDF4 import Dataset
    except ImportError:
        raise InputError("Reading Exodus needs netCDF4: pip install netCDF4") from None

    # From memory, netCDF notices a file that is cut off. From disk it pads with zeros.
    with Dataset("mesh", memory=read_bytes(path)) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        data = file.variables
        axes = (
            data["coord"][:]
            if "coord" in data
            else [data[f"coord{a}"][:] for a in "xyz" if f"coord{a}" in data]
        )
        blocks, shells = ElementBlocks(np.transpose(axes)), set()
        for i, groups in _listed(data, "block", "eb", "connect"):
            name, nodes = data[f"connect{i}"].elem_type.upper(), data[f"connect{i}"][:] - 1
            block = blocks.add(_cell_type(name, nodes.shape[1], len(axes)), nodes, groups)
            if "SHELL" in name:
                shells.add(block)
        starts = np.cumsum([0, *(len(block.nodes) for block in blocks.blocks)])
        for i, groups in _listed(data, "element set", "els", "elem_els"):
            for block, rows, _ in _by_block(data[f"elem_els{i}"][:], starts):
                for group in groups:
                    blocks.tag(group, block, rows)
        sides = [
            _Sides(groups, block, rows[some], side)
            for i, groups in _listed(data, "side set", "ss", "elem_ss")
            for block, rows, places in _by_block(data[f"elem_ss{i}"][:], starts)
            for side, some in rows_by_value(data[f"side_ss{i}"][:][places]).items()
        ]
        if len(axes) == 3:
            shells |= _triangles_with_faces(blocks, sides, shells)
        for part in sides:
            _add_sides(blocks, part, part.block in shells)
        for i, groups in _listed(data, "node set", "ns", "node_ns"):
            blocks.add("vertex", data[f"node_ns{i}"][:][:, None] - 1, groups)
    return blocks


def _listed(data: Any, kind: str, prefix: str, stem: str) -> Iterator[tuple[int, list[Group]]]:
    ids = data[f"{prefix}_prop1"][:] if f"{prefix}_prop1" in data else None
    rows = data[f"{prefix}_names"][:] if f"{prefix}_names" in data else ()
    names = {i: decode(row.tobytes().partition(b"\0")[0]).strip() for i, row in enumerate(rows, 1)}
    for i in sorted(int(m[1]) for key in data if (m := re.fullmatch(rf"{stem}(\d+)", key))):
        yield i, number_and_name(kind, i if ids is None else ids[i - 1], names.get(i))


def _cell_type(name: str, nodes: int, coordinates: int) -> str:
    if name.startswith("SHELL"):
        is_line = nodes == 2 or (nodes == 3 and coordinates == 2)
        return "line" if is_line else "triangle" if nodes in (3, 6, 7) else "quad"
    return _TYPES.get(name[:3], name)


def _by_block(
    elements: np.ndarray, starts: np.ndarray
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each block with its rows, and their places among `elements`, which count from 1."""
    if len(elements) and not 1 <= elements.min() <= elements.max() <= starts[-1]:
        raise InputError("A set names an element that the file does not have.")
    for block, places in rows_by_value(np.searchsorted(starts, elements) - 1).items():
        yield block, elements[places] - 1 - starts[block], places


def _triangles_with_faces(blocks: ElementBlocks, sides: list[_Sides], shells: set[int]) -> set[int]:
    """In three coordinates Exodus takes a triangle for a shell, whose edges are 3 to 5.

    libMesh numbers them 1 to 3 even then. That shows where no side is over 3, and more side sets
    lie on the mesh's boundary when read so.
    """
    triangles = {i for i, block in enumerate(blocks.blocks) if block.cell_type == "triangle"}
    parts = [part for part in sides if part.block in triangles - shells]
    if blocks.dimension == 3 or any(part.side > 3 for part in parts):
        return triangles

    def sets_off_the_boundary(first: int) -> set[Group]:
        return {
            groups[0]
            for groups, block, rows, side in parts
            if side < first
            or not blocks.are_exterior(blocks.sides(block, rows, side - first)).all()
        }

    return set() if len(sets_off_the_boundary(1)) < len(sets_off_the_boundary(3)) else triangles


def _add_sides(blocks: ElementBlocks, part: _Sides, is_shell: bool) -> None:
    """A shell's first two sides are its faces, and so are those of a line."""
    has_faces = is_shell or blocks.blocks[part.block].cell_type not in FACETS
    if has_faces and part.side in (1, 2):
        for group in part.groups:
            blocks.tag(group, part.block, part.rows)
    else:
        side = part.side - (3 if has_faces else 1)
        blocks.add_facets(blocks.sides(part.block, part.rows, side), part.groups)
