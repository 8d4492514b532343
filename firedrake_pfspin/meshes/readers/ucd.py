"""The AVS UCD format, which deal.II reads and writes under the suffix .inp."""

import re
from pathlib import Path

from firedrake_pfspin._backend.text import decode, read_bytes
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.cell_topology import ELEMENTS
from firedrake_pfspin.meshes.groups import ENTITIES, Group
from firedrake_pfspin.meshes.readers.element_blocks import ElementBlocks
from firedrake_pfspin.meshes.readers.parsing import (
    Labels,
    numbers,
    records,
    require_count,
    rows_by_value,
)

_WORDS = ("pt", "line", "tri", "quad", "tet", "pyr", "prism", "hex")
_TYPES = list(ELEMENTS)


def is_ucd(path: Path) -> bool:
    """It starts with five counts, where an Abaqus deck has a keyword."""
    start = decode(read_bytes(path, 1 << 16))
    return bool(re.match(r"\s*(#.*\n\s*)*\d+([ \t]+\d+){4}[ \t]*\n", start))


def read_ucd(path: Path) -> ElementBlocks:
    """Groups go by the material number, which for a facet is deal.II's boundary id."""
    text = re.sub(r"#.*", "", decode(read_bytes(path)))
    header, *lines = filter(str.strip, text.split("\n"))
    node_count, cell_count, *data_counts = numbers(header, int)
    if not any(data_counts) or len(lines) < node_count + cell_count:
        require_count("lines of nodes and cells", len(lines), node_count + cell_count)
    values = numbers(" ".join(lines[:node_count]))
    require_count("numbers for its nodes", len(values), 4 * node_count)
    nodes, blocks = Labels("node", values[::4]), ElementBlocks(values.reshape(-1, 4)[:, 1:])

    cells = " ".join(lines[node_count:][:cell_count]).lower()
    for code, word in enumerate(_WORDS):
        cells = cells.replace(word, str(-1 - code))
    tables = list(records(numbers(cells, int), (2,), lambda code: 3 + ELEMENTS[_type(code)][1]))
    require_count("cells", sum(len(table) for _, table, _ in tables), cell_count)
    for (code,), table, _ in tables:
        corners = table[:, (4, 5, 6, 7, 3)] if _type(code) == "pyramid" else table[:, 3:]
        block = blocks.add(_type(code), nodes.places(corners))
        for number, rows in rows_by_value(table[:, 1]).items():
            blocks.tag(Group(str(number), ENTITIES[blocks.blocks[block].dimension]), block, rows)
    return blocks


def _type(code: int) -> str:
    if not -len(_TYPES) <= code < 0:
        raise InputError("A cell has too few or too many nodes. Is the file damaged?")
    return _TYPES[-1 - code]
