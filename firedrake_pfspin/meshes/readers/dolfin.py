"""The XML files of legacy FEniCS. meshio reads none of their facet markers."""

import gzip
import io
from collections import defaultdict
from pathlib import Path
from xml.parsers import expat

import numpy as np

from firedrake_pfspin._backend.text import read_bytes
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import unique_rows
from firedrake_pfspin.meshes.readers.element_blocks import ElementBlocks
from firedrake_pfspin.meshes.readers.parsing import Labels, numbers, require_count, whole

_COLUMNS = {
    "vertex": ("index", "x", "y", "z"),
    "triangle": ("index", "v0", "v1", "v2"),
    "tetrahedron": ("index", "v0", "v1", "v2", "v3"),
    "entity": ("index", "value"),
    "value": ("cell_index", "local_entity", "value"),
}
#: The attributes of an element that holds rows, and the table of those by their tag.
_Part = tuple[dict[str, str], dict[str, np.ndarray]]


def read_dolfin(path: Path) -> ElementBlocks:
    """With the markers in the file, and the cell markers that dolfin-convert puts beside it."""
    parts = _parts(path)
    tables = {tag: table for _, rows in parts for tag, table in rows.items()}
    cell_type = next((tag for tag in ("tetrahedron", "triangle") if tag in tables), None)
    if cell_type is None or "vertex" not in tables:
        raise InputError("It is no FEniCS mesh of triangles or tetrahedra.")
    vertices, cells = tables["vertex"], whole(tables[cell_type])
    blocks = ElementBlocks(vertices[_in_order("vertex", vertices), 1:])
    # FEniCS sorts the vertices of a cell, and numbers its facets after that.
    sorted_cells = np.sort(cells[_in_order("cell", cells), 1:], axis=1)
    blocks.add("tetra" if cell_type == "tetrahedron" else cell_type, sorted_cells)
    _add_markers(blocks, "domains", parts)
    stem, dot, suffix = path.name.rpartition(".xml")
    if stem and (regions := path.with_name(f"{stem}_physical_region{dot}{suffix}")).is_file():
        add_dolfin_markers(blocks, regions)
    return blocks


def add_dolfin_markers(blocks: ElementBlocks, path: Path) -> None:
    parts = [part for part in _parts(path) if part[1].keys() & {"entity", "value"}]
    if not parts:
        raise InputError(f"{path.name} has no mesh_function or mesh_value_collection.")
    _add_markers(blocks, path.name.partition(".")[0], parts)


def _in_order(what: str, table: np.ndarray) -> np.ndarray:
    return Labels(what, table[:, 0]).places(np.arange(len(table)))


def _parts(path: Path) -> list[_Part]:
    found: list[tuple[dict[str, str], dict[str, io.StringIO]]] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag not in _COLUMNS:
            found.append((attributes, defaultdict(io.StringIO)))
        else:
            attributes.setdefault("z", "0")
            found[-1][1][tag].write(" ".join([attributes[key] for key in _COLUMNS[tag]]) + " ")

    data, parser = read_bytes(path), expat.ParserCreate()
    parser.StartElementHandler = start
    parser.Parse(gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data, True)
    parts = []
    for attributes, texts in found:
        rows = {t: numbers(s.getvalue()).reshape(-1, len(_COLUMNS[t])) for t, s in texts.items()}
        for tag, table in rows.items():
            require_count(f"<{tag}> rows", len(table), int(attributes.get("size", len(table))))
        parts.append((attributes, rows))
    return parts


def _add_markers(blocks: ElementBlocks, name: str, parts: list[_Part]) -> None:
    cells = blocks.blocks[0].nodes
    dimension = cells.shape[1] - 1
    # Each cell's facet i lies opposite its vertex i.
    facets = np.stack([np.delete(cells, i, axis=1) for i in range(dimension + 1)], axis=1)
    for attributes, rows in parts:
        for tag in rows.keys() & {"entity", "value"}:
            table, own = rows[tag], int(attributes["dim"])
            if own not in (dimension, dimension - 1):
                raise InputError(f"Markers of dimension {own} are not supported in XML.")
            if tag == "entity":
                table = table[_in_order("entity", table)]
            elif not (table[:, :2] >= 0).all():
                raise InputError("A marker names a cell that the mesh does not have.")
            # The largest std::size_t stands for no marker.
            is_marked = table[:, -1] < 2**53
            places, values = whole(table[is_marked, :-1]), whole(table[is_marked, -1])
            if own == dimension:
                if tag == "entity":
                    require_count("cell markers", len(table), len(cells))
                block = blocks.add(blocks.blocks[0].cell_type, cells[places[:, 0]])
            else:
                if tag == "entity":
                    marked = _numbered_facets(blocks, facets, table[:, 1])[is_marked]
                else:
                    marked = facets[places[:, 0], places[:, 1]]
                block = blocks.add(("line", "triangle")[dimension - 2], marked)
            blocks.tag_from_array(name, block, values, True)


def _numbered_facets(blocks: ElementBlocks, of_cells: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The file gives no vertices, and the numbering depends on the FEniCS that wrote it.

    Later ones sort the facets by their vertices, and earlier ones by the first cell to have them.
    In the wrong order, the markers scatter over the inside of the mesh.
    """
    every = of_cells.reshape(-1, of_cells.shape[2])
    first, _ = unique_rows(every)
    require_count("facet markers", len(values), len(first))
    orders = [every[first[np.lexsort(every[first].T[::-1])]], every[np.sort(first)]]
    is_marked = (values != 0) & (values < 2**53)
    fitting = [rows for rows in orders if blocks.are_exterior(rows[is_marked]).all()]
    if not fitting or not np.array_equal(fitting[0][is_marked], fitting[-1][is_marked]):
        raise InputError(
            "The numbering of its facets depends on the version of FEniCS, and cannot be told "
            "from markers that lie inside the mesh. Save the mesh and its markers as XDMF."
        )
    return fitting[0]
