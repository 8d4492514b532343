"""Gmsh 2.2 and 4.1, text and binary. meshio reads the nodes and the elements."""

import re
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.readers.element_blocks import ElementBlocks
from firedrake_pfspin.text import decode, read_bytes

_SECTIONS = ("MeshFormat", "PhysicalNames", "Entities", "Nodes", "Elements")


def read_gmsh(path: Path) -> MeshData:
    """Groups go by their physical numbers and names; in a file with none, by entity numbers."""
    from meshio.gmsh import _gmsh41
    from meshio.gmsh.main import read_buffer

    sections, is_text = _sections(read_bytes(path))
    version, _, size = sections["MeshFormat"].split()[:3]
    if not re.fullmatch(rb"2(\.\d)?|4\.1", version):
        raise InputError(f"Gmsh format {version.decode()} is not supported. Save as 2.2 or 4.1.")
    lines = re.findall(r'(\d)\s+(\d+)\s+"(.*)"', decode(sections.get("PhysicalNames", b"")))
    names = {(int(dimension), int(tag)): name for dimension, tag, name in lines}
    # The groups are read apart: meshio keeps one for each entity, and fails if some have none.
    physical = None
    if "Entities" in sections:
        with _file_of(sections["Entities"] + b"\n$EndEntities\n") as file:
            physical, _ = _gmsh41._read_entities(file, is_text, int(size))
    with _file_of(
        b"".join(
            b"$%s\n%s\n$End%s\n" % (name.encode(), sections[name], name.encode())
            for name in ("MeshFormat", "Nodes", "Elements")
        )
    ) as file:
        mesh = read_buffer(file)

    blocks = ElementBlocks(mesh.points)
    groups = [_physical_groups(mesh, i, physical) for i in range(len(mesh.cells))]
    if not any(groups):
        groups = [_by_tag(tags) for tags in mesh.cell_data.get("gmsh:geometrical", [])] or groups
    for cells, members in zip(mesh.cells, groups, strict=True):
        block = blocks.add(cells.type, cells.data)
        for tag, rows in members.items():
            for name in filter(None, (str(tag), names.get((cells.dim, tag)))):
                blocks.tag(name, block, rows)
    return blocks.to_mesh()


def _physical_groups(mesh: Any, block: int, physical: Any) -> dict[int, np.ndarray]:
    if physical is None:
        tags = mesh.cell_data.get("gmsh:physical")
        return _by_tag(tags[block]) if tags else {}
    cells, entity = mesh.cells[block], mesh.cell_data["gmsh:geometrical"][block][0]
    return {abs(tag): np.arange(len(cells.data)) for tag in physical[cells.dim].get(entity, ())}


def _by_tag(tags: np.ndarray) -> dict[int, np.ndarray]:
    return {tag: np.flatnonzero(tags == tag) for tag in np.unique(tags) if tag}


def _sections(data: bytes) -> tuple[dict[str, bytes], bool]:
    """The content of the sections that we use, and whether the file is text."""
    is_text = not re.search(rb"\$MeshFormat\s+[\d.]+ 1 ", data[:4096])
    if is_text:
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", decode(data))
        data = re.sub(r"\n+", "\n", text).encode()
    if re.search(rb"(?im)^\$PartitionedEntities", data):
        raise InputError("The mesh is partitioned, which renumbers its groups. Save it whole.")
    sections = {}
    for name in _SECTIONS:
        if start := re.search(rb"(?im)^\$%s\r?\n" % name.encode(), data):
            end = re.compile(rb"(?i)\n\$End%s" % name.encode()).search(data, start.end() - 1)
            if end is None:
                raise InputError(f"The file is cut off: its section ${name} has no end.")
            sections[name] = data[start.end() : end.start()]
    if "MeshFormat" not in sections:
        raise InputError("This is not a Gmsh mesh: it has no $MeshFormat.")
    for name in ("Nodes", "Elements"):
        if name not in sections:
            raise InputError(f"The file is cut off: it has no section ${name}.")
    if is_text and (
        comma := re.search(rb"\S*\d,\d\S*", sections["MeshFormat"] + sections["Nodes"])
    ):
        raise InputError(f"{comma[0].decode()} has a decimal comma. Save with decimal points.")
    return sections, is_text


def _file_of(data: bytes) -> IO[bytes]:
    """meshio reads through NumPy, which needs a real file."""
    file = TemporaryFile()  # noqa: SIM115
    file.write(data)
    file.seek(0)
    return file
