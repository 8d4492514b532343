"""Netgen's .vol files. Its own loader crashes on a damaged one."""

import gzip
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from firedrake_pfspin._backend.text import decode, read_bytes
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.cell_topology import PLANE_TYPES, SOLID_TYPES
from firedrake_pfspin.meshes.groups import ENTITIES, Group, number_and_name
from firedrake_pfspin.meshes.readers.element_blocks import ElementBlocks
from firedrake_pfspin.meshes.readers.parsing import (
    numbers,
    records,
    require_count,
    rows_by_value,
    whole,
)

#: The sections of names, by codimension.
_NAMES = ("materials", "bcnames", "cd2names", "cd3names")
#: How many more numbers follow for each node of a surface element.
_SURFACES = {"surfaceelements": 0, "surfaceelementsgi": 1, "surfaceelementsuv": 2}
#: The width of a row that starts with its bc number, a zero and the two ends.
_SEGMENTS = {"edgesegments": 4, "edgesegmentsgi": 6, "edgesegmentsgi2": 12}
_Sections = dict[str, tuple[int, str]]


def groups_of(dimension: int, number: int, name: str | None) -> list[Group]:
    return number_and_name(ENTITIES[dimension], number, None if name == "default" else name)


def read_netgen(path: Path) -> ElementBlocks:
    """Facets go by their bc numbers and names. Edges of a solid and points go by name alone."""
    data = read_bytes(path)
    sections = _sections(decode(gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data))
    blocks = ElementBlocks(_table(sections, "points", 3))
    found = [(blocks.add(kind, nodes - 1), tags) for kind, nodes, tags in _elements(sections)]
    dimension = sections.get("dimension", (3,))[0]
    highest = blocks.dimension
    for block, tags in found:
        own = blocks.blocks[block].dimension
        names = _names(sections, _NAMES[dimension - own])
        if own == 1 and "edgesegmentsgi3" in sections:
            names = _described_edges(sections)
            is_spline = highest == 2 and sections.get("geomtype", (0,))[0] == 0
            if is_spline and "default" in names.values():
                warnings.warn(
                    f"{path.name} holds no bc numbers, since this Netgen saves none in 2D. Its "
                    "boundaries are numbered in the order of the geometry's segments. To use bc "
                    "numbers, give the geometry file itself.",
                    stacklevel=1,
                )
        for tag, rows in rows_by_value(whole(tags)).items():
            for group in groups_of(own, tag, names.get(tag))[own < highest - 1 :]:
                blocks.tag(group, block, rows)
    return blocks


def _sections(text: str) -> _Sections:
    """The count and the rows under each keyword."""
    text, end, _ = text.partition("\nendmesh")
    if not end:
        raise InputError("The file is cut off: it has no line 'endmesh'.")
    text = re.sub(r"\n[ \t]*#[^\n]*", "", "\n" + text)
    parts = re.split(r"\n[ \t]*([a-z][a-z_0-9]+)\s*\n\s*(\d+)(?=\s|$)", text)
    return {parts[i]: (int(parts[i + 1]), parts[i + 2]) for i in range(1, len(parts), 3)}


def _table(sections: _Sections, name: str, width: int) -> np.ndarray:
    count, text = sections[name]
    values = numbers(text)
    require_count(f"numbers under '{name}'", len(values), count * width)
    return values.reshape(count, width)


def _names(sections: _Sections, section: str) -> dict[int, str]:
    count, text = sections.get(section, (0, ""))
    rows = re.findall(r"(?m)^[ \t]*(\d+)(?:[ \t]+(.*))?$", text)
    if section != "materials":
        require_count(f"rows under '{section}'", len(rows), count)
    return {int(number): name.strip() for number, name in rows}


def _described_edges(sections: _Sections) -> dict[int, str]:
    count, text = sections["edgedescriptors"]
    rows = [row.split(maxsplit=8) for row in text.split("\n") if row.strip()]
    require_count("rows under 'edgedescriptors'", len(rows), count)
    return {position: "".join(row[8:]).strip() for position, row in enumerate(rows, 1)}


def _elements(sections: _Sections) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """The type, the nodes from 1 and the tags."""
    yield from _cells(sections, "volumeelements", SOLID_TYPES, 0, 1, 0)
    for name in sections.keys() & _SURFACES:
        yield from _cells(sections, name, PLANE_TYPES, 1, 4, _SURFACES[name])
    for name in sections.keys() & _SEGMENTS:
        table = _table(sections, name, _SEGMENTS[name])
        yield "line", table[:, 2:4], table[:, 0]
    if "edgesegmentsgi3" in sections:
        table = _table(sections, "edgesegmentsgi3", 7)
        yield "line", table[:, :2], table[:, 6] + 1
    if "pointelements" in sections:
        table = _table(sections, "pointelements", 2)
        yield "vertex", table[:, :1], table[:, 1]


def _cells(
    sections: _Sections, name: str, types: dict[int, str], tag: int, size: int, extra: int
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """`tag` and `size` are the columns of the number and of the count of nodes."""
    count, text = sections.get(name, (0, ""))
    tables = list(records(numbers(text), (size,), lambda nodes: size + 1 + nodes * (1 + extra)))
    require_count(f"rows under '{name}'", sum(len(table) for _, table, _ in tables), count)
    for (nodes,), table, _ in tables:
        yield types.get(nodes, f"{nodes}-node"), table[:, size + 1 :][:, :nodes], table[:, tag]
