"""XDMF files, as meshio, PETSc, FEniCS and DOLFINx write them. meshio reads only one grid."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from firedrake_pfspin._backend.text import read_bytes
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.cell_topology import ELEMENTS
from firedrake_pfspin.meshes.readers.element_blocks import ElementBlocks
from firedrake_pfspin.meshes.readers.parsing import (
    beside,
    numbers,
    parse_xml,
    records,
    require_count,
    whole,
)

_TYPES = {
    "polyvertex": "vertex",
    **dict.fromkeys(("polyline", "edge"), "line"),
    **dict.fromkeys(("triangle", "tri"), "triangle"),
    **dict.fromkeys(("quadrilateral", "quad"), "quad"),
    **dict.fromkeys(("tetrahedron", "tet"), "tetra"),
    **dict.fromkeys(("hexahedron", "hex"), "hexahedron"),
    "pyramid": "pyramid",
    "wedge": "wedge",
}
#: The codes of a mixed topology. A count follows the first two.
_MIXED = {
    1: "polyvertex",
    2: "polyline",
    4: "triangle",
    5: "quad",
    6: "tet",
    7: "pyramid",
    8: "wedge",
    9: "hex",
    34: "edge_3",
    35: "quad_9",
    36: "tri_6",
    37: "quad_8",
    38: "tet_10",
    39: "pyramid_13",
    40: "wedge_15",
    41: "wedge_18",
    48: "hex_20",
    49: "hex_24",
    50: "hex_27",
}


def read_xdmf(path: Path) -> ElementBlocks:
    """Whole-number cell data are tags. Of a time series, only the first step counts.

    A grid that has no geometry or topology of its own refers to the file's first. A file of
    tags alone may have no geometry at all.
    """
    root = parse_xml(read_bytes(path))
    _follow_references(root)
    grids = [grid for domain in root.findall("Domain") for grid in _grids(domain)]
    geometries = [g for grid in grids for g in grid.findall("Geometry") if _has_data(g)]
    shared = [g for g in root.findall("Domain/Geometry") if _has_data(g)]
    points, *others = [_points(path, g) for g in geometries or shared] or [np.empty((0, 3))]
    if not all(np.array_equal(points, other) for other in others):
        raise InputError("The file has several meshes. Save one.")

    blocks, first, arrays, seen = ElementBlocks(points), None, [], Counter[tuple[str, int]]()
    known: dict[Element, tuple[list[int], np.ndarray]] = {}
    for grid in grids:
        topology = grid.find("Topology")
        if topology is not None and _has_data(topology):
            if (item := topology.findall("DataItem")[0]) not in known:
                known[item] = _add_elements(blocks, path, topology)
            elements = known[item]
        elif first is None:
            raise InputError("Its first grid has no Topology with data.")
        else:
            elements = first
        first = first or elements
        added, order = elements
        for attribute in grid.findall("Attribute"):
            if attribute.get("Center", "").lower() == "cell" and _has_data(attribute):
                kind = attribute.get("AttributeType", attribute.get("Type", "Scalar"))
                if kind.lower() == "scalar":
                    values = _data(path, attribute.findall("DataItem")[0]).ravel()
                    require_count("cell values", len(values), len(order))
                    key = attribute.get("Name", "tags"), blocks.blocks[added[0]].dimension
                    seen[key] += 1
                    name = key[0] if seen[key] == 1 else f"{key[0]} {seen[key]}"
                    arrays.append((name, added, values[order]))
    blocks.tag_from_arrays(arrays)
    return blocks


def _grids(parent: Element) -> Iterator[Element]:
    children = parent.findall("Grid")
    is_series = parent.get("CollectionType", "").lower() == "temporal"
    for grid in children[: 1 if is_series else None]:
        is_nested = grid.get("GridType", "").lower() in ("collection", "tree")
        yield from _grids(grid) if is_nested else [grid]


def _follow_references(root: Element) -> None:
    """Put in place of each element with a Reference the one that it names."""
    found = []
    for parent in root.iter():
        for place, child in enumerate(parent):
            passed = set()
            while reference := child.get("Reference"):
                passed.add(child)
                where = (child.text or "").strip() if reference == "XML" else reference
                target = root.find(re.sub(r"^/Xdmf|^(?=//)", ".", where))
                if target is None or target in passed:
                    raise InputError(f"Its reference {where[:80]!r} leads to no data in this file.")
                child = target
            found += [(parent, place, child)] if passed else []
    for parent, place, child in found:
        parent[place] = child


def _has_data(element: Element) -> bool:
    return element.find("DataItem") is not None


def _points(path: Path, geometry: Element) -> np.ndarray:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    items = [_data(path, item) for item in geometry.findall("DataItem")]
    if kind in ("XY", "XYZ"):
        return items[0].reshape(-1, len(kind))
    if kind in ("X_Y", "X_Y_Z"):
        return np.column_stack([item.ravel() for item in items])
    raise InputError(f"The geometry type {kind!r} is not supported. Save an unstructured grid.")


def _add_elements(
    blocks: ElementBlocks, path: Path, topology: Element
) -> tuple[list[int], np.ndarray]:
    """The new blocks, and the place in the file of each of their elements in turn."""
    name = topology.get("TopologyType", topology.get("Type", "")).lower()
    values = whole(_data(path, topology.findall("DataItem")[0])).ravel()
    offset = int(topology.get("BaseOffset", 0))
    if name == "mixed":
        tables = []
        for (code,), table, places in records(
            values, (0,), lambda code: 1 + (code < 3) + _type(_MIXED.get(code, f"code {code}"))[1]
        ):
            if code < 3 and (table[:, 1] != code).any():
                raise InputError("A mixed topology has a polyline of more than two nodes.")
            tables.append((_type(_MIXED[code])[0], table[:, 1 + (code < 3) :], places))
    else:
        cell_type, width = _type(name)
        if name.startswith("poly") and int(topology.get("NodesPerElement", width)) != width:
            raise InputError("The topology has a polyline of more than two nodes.")
        tables = [(cell_type, values.reshape(-1, width), np.arange(len(values) // width))]
    order = np.concatenate([places for *_, places in tables])
    require_count("elements", len(order), int(topology.get("NumberOfElements", len(order))))
    return [blocks.add(cell_type, table - offset) for cell_type, table, _ in tables], order


def _type(name: str) -> tuple[str, int]:
    """Our name, and the number of nodes."""
    stem, _, nodes = name.partition("_")
    if stem not in _TYPES:
        raise InputError(f"The cell type {name!r} is not supported.")
    return _TYPES[stem], int(nodes or ELEMENTS[_TYPES[stem]][1])


def _data(path: Path, item: Element) -> np.ndarray:
    form, text = item.get("Format", "XML").upper(), (item.text or "").strip()
    kind = item.get("NumberType", item.get("DataType", "")).lower()
    item_type = item.get("ItemType", item.get("Type", "Uniform"))
    shape = numbers(item.get("Dimensions", ""), int)
    if item_type.lower() == "hyperslab":
        selection, values = (_data(path, part) for part in item.findall("DataItem"))
        ranges = zip(*whole(selection).reshape(3, -1).tolist(), strict=True)
        return values[tuple(slice(start, start + n * step, step) for start, step, n in ranges)]
    if item_type.lower() != "uniform":
        raise InputError(f"A DataItem of the type {item_type[:40]!r} is not supported.")
    if form == "XML":
        is_integer = kind.endswith(("int", "char")) or not (kind or re.search("[.eE]", text))
        values = whole(numbers(text)) if is_integer else numbers(text)
    elif form == "HDF":
        import h5py

        name, _, dataset = text.rpartition(":")
        with h5py.File(beside(path, name), "r") as file:
            values = file[dataset][()]
    elif form == "BINARY":
        order = {"big": ">", "little": "<"}.get(item.get("Endian", "").lower(), "=")
        code = {"char": "i1", "uchar": "u1"}.get(kind)
        code = code or {"int": "i", "uint": "u"}.get(kind, "f") + item.get("Precision", "4")
        if (compression := item.get("Compression", "Raw")).lower() != "raw":
            raise InputError(f"Binary data with the compression {compression!r} are not supported.")
        count, start = int(shape.prod()) if len(shape) else -1, int(item.get("Seek", 0))
        values = np.fromfile(beside(path, text), order + code, count, offset=start)
    else:
        raise InputError(f"A DataItem has the unknown format {form!r}.")
    if not len(shape):
        return values
    require_count("values in a DataItem", values.size, int(shape.prod()))
    return values.reshape(shape)
