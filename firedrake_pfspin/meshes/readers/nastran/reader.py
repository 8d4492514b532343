"""The mesh of a Nastran deck. meshio passes over cards that it does not know."""

import re
from array import array
from collections import defaultdict
from pathlib import Path

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.cell_topology import ELEMENTS
from firedrake_pfspin.meshes.readers.element_blocks import ElementBlocks
from firedrake_pfspin.meshes.readers.nastran.cards import bulk_data, cards, real
from firedrake_pfspin.meshes.readers.nastran.names import (
    ELEMENT_TYPES,
    HARMLESS,
    SPRINGS,
    why_refused,
)
from firedrake_pfspin.meshes.readers.nastran.systems import Systems
from firedrake_pfspin.meshes.readers.parsing import Labels, distinct_nodes, rows_by_value

#: For a grid point that leaves its system to GRDSET.
_BLANK = -1


def read_nastran(path: Path) -> ElementBlocks:
    """Groups go by the property number."""
    deck, (text, has_end) = _Deck(), bulk_data(path)
    for name, fields in cards(text):
        try:
            deck.read(name, fields)
        except InputError:
            raise
        except ValueError:
            raise InputError(_not_a_number(name, fields)) from None
    blocks = deck.blocks()
    if not has_end and (spare := blocks.spare_nodes()):
        raise InputError(
            f"It has no line ENDDATA, and {spare:,} nodes are in no element, so it may be cut off. "
            "If it is whole, add that line."
        )
    return blocks


class _Deck:
    def __init__(self) -> None:
        self._labels, self._given_in, self._points = array("q"), array("q"), array("d")
        self._tables: dict[str, array[int]] = defaultdict(lambda: array("q"))
        self._springs: list[tuple[str, list[int]]] = []
        self._systems, self._default_system = Systems(self._grid_point), 0

    def read(self, name: str, fields: list[str]) -> None:
        if name == "GRID":
            label, system, *position = (fields + [""] * 5)[:5]
            self._labels.append(int(label))
            self._given_in.append(int(system or _BLANK))
            self._points.extend(map(real, position))
        elif cell_type := ELEMENT_TYPES.get(name):
            corners = [int(field) for field in fields[2 : 2 + ELEMENTS[cell_type][1]] if field]
            if len(corners) < ELEMENTS[cell_type][1]:
                raise InputError(f"The {name} {fields[0]} lacks nodes.")
            self._tables[cell_type].extend([int(fields[0]), int(fields[1] or 0), *corners])
        elif name == "CONROD":
            self._tables["line"].extend([int(fields[0]), 0, int(fields[1]), int(fields[2])])
        elif name == "GRDSET":
            self._default_system = int(fields[1] or 0)
        elif re.fullmatch("CORD[12][RCS]", name):
            self._systems.define(name, fields)
        elif name in SPRINGS:
            ends = [int((fields + [""] * 4)[place] or 0) for place in SPRINGS[name]]
            self._springs.append((f"{name} {fields[0]}", ends))
        elif not HARMLESS.fullmatch(name):
            raise InputError(why_refused(name))

    def blocks(self) -> ElementBlocks:
        points, systems = np.array(self._points).reshape(-1, 3), np.array(self._given_in)
        systems[systems == _BLANK] = self._default_system
        for system, rows in rows_by_value(systems).items():
            points[rows] = self._systems.to_basic(system, points[rows])
        labels, points = distinct_nodes(np.array(self._labels), points)
        nodes, blocks = Labels("node", labels), ElementBlocks(points)
        for cell_type, values in self._tables.items():
            table = np.reshape(values, (-1, 2 + ELEMENTS[cell_type][1]))
            block = blocks.add(cell_type, nodes.places(table[:, 2:]))
            if table[:, 1].any():
                blocks.tag_from_array("property", block, table[:, 1], True)
        self._refuse_joining_springs(labels, blocks)
        return blocks

    def _refuse_joining_springs(self, labels: np.ndarray, blocks: ElementBlocks) -> None:
        cells = (
            b.nodes for b in blocks.blocks if self._springs and b.dimension == blocks.dimension
        )
        in_cells = {label for nodes in cells for label in labels[nodes].ravel().tolist()}
        for title, ends in self._springs:
            if len(in_cells.intersection(ends)) == 2:
                raise InputError(
                    f"The {title} joins two nodes of the mesh, which is not supported, and the "
                    "answer would be wrong without it. Merge the nodes, or remove it."
                )

    def _grid_point(self, label: int) -> tuple[int, np.ndarray]:
        if label not in self._labels:
            raise InputError(f"A coordinate system names the node {label}, which is not defined.")
        row = self._labels.index(label)
        system = self._default_system if self._given_in[row] == _BLANK else self._given_in[row]
        return system, np.array(self._points[3 * row : 3 * row + 3])


def _not_a_number(name: str, fields: list[str]) -> str:
    if any(field.startswith(("=", "*")) for field in fields):
        return f"A {name} repeats fields by = or *, which is not supported. Write them out."
    return f"The {name} {fields[0][:20]} has a field that is no number: {' '.join(fields)[:80]!r}."
