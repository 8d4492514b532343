"""Gmsh 2.2 and 4.1, text and binary.

meshio's reader keeps one group for each entity, and passes over lines that its counts leave out.
"""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from meshio.gmsh import gmsh_to_meshio_type

from firedrake_pfspin._backend.text import decode, read_bytes
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.cell_topology import ELEMENTS
from firedrake_pfspin.meshes.groups import ENTITIES, number_and_name
from firedrake_pfspin.meshes.readers.element_blocks import ElementBlocks
from firedrake_pfspin.meshes.readers.parsing import (
    Labels,
    numbers,
    records,
    require_count,
    rows_by_value,
    whole,
)

#: A block's type and node labels, and its rows by physical and by entity number.
_Block = tuple[int, np.ndarray, dict[int, np.ndarray], dict[int, np.ndarray]]
_Physical = list[dict[int, list[int]]]


def script_error(path: Path, script: str) -> InputError:
    """A script can run commands, so it is for the user to mesh."""
    script = re.sub(r"(?s)/\*.*?\*/|//[^\n]*", "", script)
    solids = r"Volume|Box|Sphere|Cylinder|Cone|Torus|Wedge|ThruSections"
    may_be_solid = re.search(
        rf"\b({solids})\s*[({{]|\b(Include|Merge|ShapeFromFile)\b|\bExtrude\b[^;]*\bSurface\b",
        script,
    )
    command = _command(3 if may_be_solid else 2, path, path.with_suffix(".msh"))
    return InputError(
        f"It is a Gmsh script, which we do not run. Mesh it, and give the .msh file: {command}"
    )


def _command(dimension: int, script: Path, mesh: Path) -> str:
    return shlex.join(["gmsh", f"-{dimension}", str(script), "-o", str(mesh)])


def read_gmsh(path: Path) -> ElementBlocks:
    """Groups go by their physical numbers and names; in a file with none, by entity numbers."""
    sections = _sections(read_bytes(path))
    header, _, one = sections["meshformat"].partition(b"\n")
    version, is_binary, size = (word.decode() for word in header.split())
    if not re.fullmatch(r"2(\.\d)?|4\.1", version):
        raise InputError(f"Gmsh format {version} is not supported. Save as 2.2 or 4.1.")
    order = None if is_binary == "0" else "<" if one.startswith(b"\1") else ">"
    physical: _Physical = [{}, {}, {}, {}]
    if version == "4.1" and "entities" in sections:
        physical = _entities(_Values(sections["entities"], order, size, float))
    geometry = max((d for d in range(4) if physical[d]), default=0)

    found: list[_Block] = []
    if "nodes" in sections and "elements" in sections:
        if version == "4.1":
            labels, points = _nodes_41(_Values(sections["nodes"], order, size, float))
            found += _elements_41(_Values(sections["elements"], order, size, int), physical)
        else:
            labels, points = _nodes_22(sections["nodes"], order)
            found += _elements_22(sections["elements"], order)
    highest = max((_type(block[0])[1] for block in found if len(block[1])), default=0)
    if highest < max(geometry, 2):
        command = _command(geometry if geometry > 1 else 3, path.with_suffix(".geo"), path)
        raise InputError(
            f"The file has no {'3D' if geometry == 3 else '2D or 3D'} elements. It is cut off, or "
            f"was not meshed, or its {'volumes' if geometry == 3 else 'cells'} are in no physical "
            f"group. Mesh its geometry: {command}"
        )

    names = _names(sections.get("physicalnames", b"0"))
    has_physical = any(block[2] for block in found)
    nodes, blocks = Labels("node", labels), ElementBlocks(points)
    for code, table, by_physical, by_entity in found:
        cell_type, dimension, _ = _type(code)
        block = blocks.add(cell_type, nodes.places(table))
        for tag, rows in (by_physical if has_physical else by_entity).items():
            name = names.get((dimension, tag)) if has_physical else None
            for group in number_and_name(ENTITIES[dimension], tag, name):
                blocks.tag(group, block, rows)
    return blocks


def _type(code: int) -> tuple[str, int, int]:
    """The name, the dimension and the number of nodes."""
    match = re.fullmatch(r"([a-z]+)(\d*)", gmsh_to_meshio_type.get(code, ""))
    if not match or match[1] not in ELEMENTS:
        raise InputError(f"Gmsh's element type {code} is not supported.")
    dimension, corners = ELEMENTS[match[1]]
    return match[1], dimension, int(match[2] or corners)


def _sections(data: bytes) -> dict[str, bytes]:
    if not re.search(rb"\$MeshFormat\s+[\d.]+ 1 ", data[:4096]):
        data = decode(data).encode()
    sections: dict[str, bytes] = {}
    position = 0
    while start := re.compile(rb"\$(\w+)[ \t]*\r?\n").search(data, position):
        end = re.compile(rb"\$(?i:End%s)" % start[1]).search(data, start.end())
        if end is None:
            raise InputError(f"The file is cut off: its section ${start[1].decode()} has no end.")
        name, content = start[1].decode().lower(), data[start.end() : end.start()]
        if sections.setdefault(name, content) != content and name in ("nodes", "elements"):
            raise InputError("The file has several meshes. Save one.")
        position = end.end()
    if "meshformat" not in sections:
        raise InputError("This is not a Gmsh mesh, or it is cut off: it has no $MeshFormat.")
    if "partitionedentities" in sections:
        raise InputError("The mesh is partitioned, which renumbers its groups. Save it whole.")
    if "parametricnodes" in sections:
        raise InputError("Format 2.2 is not read with parametric coordinates. Save as 4.1.")
    sections["meshformat"] = sections["meshformat"].lstrip()
    return sections


def _names(section: bytes) -> dict[tuple[int, int], str]:
    lines = re.findall(r'(?m)^\s*([0-3])[ \t]+(-?\d+)[ \t]+"(.*)"', decode(section))
    require_count("physical names", len(lines), int(section.split()[0]))
    return {(int(dimension), abs(int(tag))): name for dimension, tag, name in lines}


class _Values:
    """The numbers of a section in turn. `order` is that of the bytes, or None for text."""

    def __init__(self, data: bytes, order: str | None, size: str, dtype: type) -> None:
        self._order, self._position = order, 0
        self._data = np.frombuffer(data, np.uint8) if order else numbers(data, dtype)
        self._codes = {"int": "i4", "size": f"i{size}", "float": "f8"}

    def take(self, kind: str, count: int) -> np.ndarray:
        dtype = np.dtype(self._order + self._codes[kind]) if self._order else None
        end = self._position + int(count) * (dtype.itemsize if dtype else 1)
        if not self._position <= end <= len(self._data):
            raise InputError("A section is shorter than it says. Is the file cut off or damaged?")
        values, self._position = self._data[self._position : end], end
        values = values.view(dtype) if dtype else values
        return values.astype(float) if kind == "float" else whole(values)

    def require_end(self) -> None:
        rest = self._data[self._position :]
        if rest.tobytes().strip() if self._order else len(rest):
            raise InputError("A section is longer than it says. Is the file damaged?")


def _entities(values: _Values) -> _Physical:
    physical: _Physical = [{}, {}, {}, {}]
    for dimension, count in enumerate(values.take("size", 4)):
        for _ in range(count):
            (tag,), _ = values.take("int", 1), values.take("float", 6 if dimension else 3)
            physical[dimension][tag] = np.abs(values.take("int", *values.take("size", 1))).tolist()
            if dimension:
                values.take("int", *values.take("size", 1))
    values.require_end()
    return physical


def _nodes_41(values: _Values) -> tuple[np.ndarray, np.ndarray]:
    labels, points = [np.empty(0, int)], [np.empty((0, 3))]
    for _ in range(values.take("size", 4)[0]):
        (dimension, _, is_parametric), (count,) = values.take("int", 3), values.take("size", 1)
        width = 3 + int(dimension) * bool(is_parametric)
        labels.append(values.take("size", count))
        points.append(values.take("float", int(count) * width).reshape(count, width)[:, :3])
    values.require_end()
    return np.concatenate(labels), np.vstack(points)


def _elements_41(values: _Values, physical: _Physical) -> Iterator[_Block]:
    for _ in range(values.take("size", 4)[0]):
        (dimension, entity, code), (count,) = values.take("int", 3), values.take("size", 1)
        if dimension != _type(code)[1] or (any(physical) and entity not in physical[dimension]):
            raise InputError("Some elements belong to no entity of the file. Is it damaged?")
        width = _type(code)[2] + 1
        table, rows = values.take("size", int(count) * width).reshape(-1, width), np.arange(count)
        tags = physical[dimension].get(entity, ())
        yield code, table[:, 1:], dict.fromkeys(tags, rows), {int(entity): rows} if entity else {}
    values.require_end()


def _nodes_22(section: bytes, order: str | None) -> tuple[np.ndarray, np.ndarray]:
    count, _, data = section.lstrip().partition(b"\n")
    if order:
        table = np.frombuffer(data, [("label", f"{order}i4"), ("at", f"{order}f8", 3)], int(count))
        _require_spent(data[table.nbytes :])
        return table["label"], table["at"].astype(float)
    values = numbers(data)
    require_count("numbers for its nodes", len(values), 4 * int(count))
    return values[::4], values.reshape(-1, 4)[:, 1:]


def _elements_22(section: bytes, order: str | None) -> Iterator[_Block]:
    count, _, data = section.lstrip().partition(b"\n")
    tables = []
    if order:
        values = np.frombuffer(data, f"{order}i4", len(data) // 4)
        _require_spent(data[values.nbytes :])
        for (code, _, tags), table, _ in records(
            values, (0, 1, 2), lambda code, rows, tags: 3 + rows * (1 + tags + _type(code)[2])
        ):
            tables.append((code, tags, table[:, 3:].reshape(-1, 1 + tags + _type(code)[2])[:, 1:]))
    else:
        for (code, tags), table, _ in records(
            numbers(data, int), (1, 2), lambda code, tags: 3 + tags + _type(code)[2]
        ):
            tables.append((code, tags, table[:, 3:]))
    require_count("elements", sum(len(table) for *_, table in tables), int(count))
    for code, tags, table in tables:
        physical, entity = (rows_by_value(abs(table[:, i])) if i < tags else {} for i in (0, 1))
        physical.pop(0, None)
        entity.pop(0, None)
        yield code, table[:, tags:], physical, entity


def _require_spent(rest: bytes) -> None:
    if rest.strip():
        raise InputError("A section is longer than it says. Is the file damaged?")
