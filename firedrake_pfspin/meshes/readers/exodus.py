"""Exodus II files."""

import re
from pathlib import Path

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.readers.element_blocks import ElementBlocks
from firedrake_pfspin.text import decode, read_bytes

_TYPES = {
    "TRI": "triangle",
    "QUAD": "quad",
    "SHELL3": "triangle",
    "SHELL": "quad",
    "TET": "tetra",
    "HEX": "hexahedron",
    "BAR": "line",
    "BEAM": "line",
    "TRUSS": "line",
    "SPHERE": "vertex",
}


def read_exodus(path: Path) -> MeshData:
    """Blocks, node sets and side sets, by number and by name. meshio drops most of these."""
    try:
        from netCDF4 import Dataset
    except ImportError:
        raise InputError("Reading Exodus needs netCDF4: pip install netCDF4") from None

    # From memory, netCDF notices a file that is cut off. From disk it pads with zeros.
    with Dataset("mesh", memory=read_bytes(path)) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        data = file.variables

        def groups(kind: str, stem: str) -> list[tuple[int, list[str]]]:
            ids = data[f"{kind}_prop1"][:] if f"{kind}_prop1" in data else None
            rows = data[f"{kind}_names"][:] if f"{kind}_names" in data else ()
            names = {i: decode(row.tobytes().partition(b"\0")[0]) for i, row in enumerate(rows, 1)}
            found = sorted(int(m[1]) for key in data if (m := re.fullmatch(rf"{stem}(\d+)", key)))
            return [(i, [str(i if ids is None else ids[i - 1]), names.get(i, "")]) for i in found]

        axes = (
            data["coord"][:]
            if "coord" in data
            else [data[f"coord{a}"][:] for a in "xyz" if f"coord{a}" in data]
        )
        blocks, elements = ElementBlocks(np.transpose(axes)), []
        for i, names in groups("eb", "connect"):
            kind, vertices = data[f"connect{i}"].elem_type.upper(), data[f"connect{i}"][:] - 1
            cell_type = next((t for stem, t in _TYPES.items() if kind.startswith(stem)), kind)
            block = blocks.add(cell_type, vertices, names)
            elements += [(block, row) for row in range(len(vertices))]
        for i, names in groups("ns", "node_ns"):
            blocks.add("vertex", data[f"node_ns{i}"][:][:, None] - 1, names)
        is_shell = any(
            "SHELL" in v.elem_type.upper() for k, v in data.items() if k.startswith("connect")
        )
        for i, names in groups("ss", "elem_ss"):
            # A shell's first two sides are its faces.
            sides = data[f"side_ss{i}"][:] - (3 if is_shell else 1)
            pairs = zip(data[f"elem_ss{i}"][:], sides, strict=True)
            blocks.add_sides([(*elements[e - 1], side) for e, side in pairs if side >= 0], names)
    return blocks.to_mesh()
