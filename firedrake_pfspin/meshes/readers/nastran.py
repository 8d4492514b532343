"""Nastran bulk data, in short, long or free fields. meshio passes over cards it does not know."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.cell_topology import ELEMENTS
from firedrake_pfspin.meshes.readers.element_blocks import ElementBlocks
from firedrake_pfspin.meshes.readers.parsing import Labels
from firedrake_pfspin.text import decode, read_bytes

_ELEMENTS = {
    **dict.fromkeys(("CROD", "CBAR", "CBEAM"), "line"),
    **dict.fromkeys(("CTRIA3", "CTRIA6", "CTRIAR", "CPLSTN3", "CPLSTS3"), "triangle"),
    **dict.fromkeys(("CQUAD4", "CQUAD8", "CQUAD9", "CQUADR", "CPLSTN4", "CPLSTS4"), "quad"),
    **dict.fromkeys(("CPYRA", "CPYRAM"), "pyramid"),
    "CTETRA": "tetra",
    "CPENTA": "wedge",
    "CHEXA": "hexahedron",
}
#: Properties, materials, loads, supports and the solution's controls: the case gives those. A
#: coordinate system does nothing until a grid point names it.
_HARMLESS = re.compile(
    r"P(SHELL|SOLID|LSOLID|COMPG?|ROD|BARL?|BEAML?|PLANE|LPLANE)|MAT\w*|CORD[12][RCS]|PARAM"
    r"|MDLPRM|SPC[1D]?|SPCADD|FORCE[12]?|MOMENT[12]?|PLOAD[124]?|LOAD|GRAV|TEMPD?|EIGRL?"
    r"|NLPARM|TSTEP\w*|TABLE\w+|PLOTEL"
)


def read_nastran(path: Path) -> ElementBlocks:
    """Groups go by the property number."""
    labels, points = array("q"), array("d")
    tables: dict[str, array[int]] = defaultdict(lambda: array("q"))
    for name, fields in _cards(decode(read_bytes(path)).upper()):
        if name == "GRID":
            label, system, *position = (fields + [""] * 5)[:5]
            if int(system or 0):
                raise InputError(
                    f"GRID {label} is given in the coordinate system {system}, which is not "
                    "supported. Write the grid points in the basic system."
                )
            labels.append(int(label))
            points.extend(map(_real, position))
        elif cell_type := _ELEMENTS.get(name):
            corners = [int(field) for field in fields[2 : 2 + ELEMENTS[cell_type][1]]]
            if len(corners) < ELEMENTS[cell_type][1]:
                raise InputError(f"The {name} {fields[0]} lacks nodes.")
            tables[cell_type].extend([int(fields[0]), int(fields[1] or 0), *corners])
        elif not _HARMLESS.fullmatch(name):
            raise InputError(
                f"The card {name[:20]!r} is not supported, and may change the mesh or join its "
                "nodes. Remove it if it does not."
            )
    nodes, blocks = Labels("node", np.array(labels)), ElementBlocks(np.reshape(points, (-1, 3)))
    for cell_type, values in tables.items():
        table = np.reshape(values, (-1, 2 + ELEMENTS[cell_type][1]))
        block = blocks.add(cell_type, nodes.places(table[:, 2:]))
        if table[:, 1].any():
            blocks.tag_from_array("property", block, table[:, 1], True)
    return blocks


def _cards(text: str) -> Iterator[tuple[str, list[str]]]:
    if not (end := re.search(r"\n[ \t]*ENDDATA", text)):
        raise InputError("The file is cut off: it has no line ENDDATA.")
    begin = re.search(r"(?m)^[ \t]*BEGIN\s+BULK.*", text)
    start = begin.end() if begin else 0
    if re.search(rf"(?m)^(GRID|{'|'.join(_ELEMENTS)})\b", text[:start] + text[end.end() :]):
        raise InputError("It has nodes or elements outside BEGIN BULK and ENDDATA.")
    name, fields = "", []
    for line in text[start : end.start()].split("\n"):
        line = line.partition("$")[0].expandtabs(8).rstrip()
        if not line:
            continue
        head = (line.partition(",")[0] if "," in line else line[:8]).strip()
        count = 4 if "*" in head else 8
        if "," in line:
            words = [word.strip() for word in line.split(",")[1:]]
            # A tenth field marks the continuation, unless the line simply goes on.
            if len(words) == count + 1 and not words[-1][:1].isdigit():
                words.pop()
            words += [""] * (count - len(words))
        else:
            words = [line[i : i + 64 // count].strip() for i in range(8, 72, 64 // count)]
        if head[:1] in ("", "+", "*"):
            fields += words
        else:
            if name:
                yield name, fields
            name, fields = head.rstrip("* "), words
    if name:
        yield name, fields


def _real(field: str) -> float:
    """An exponent may lack its letter, as in 1.5-3."""
    try:
        return float(field or 0)
    except ValueError:
        return float(re.sub(r"(?<=[\d.])D?([-+])|D", lambda m: "E" + (m[1] or ""), field))
