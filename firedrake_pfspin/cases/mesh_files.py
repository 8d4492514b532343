"""Reading mesh files."""

import contextlib
import io
import os
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

import numpy as np

from firedrake_pfspin.cases.abaqus import read_abaqus
from firedrake_pfspin.cases.gmsh import read_gmsh
from firedrake_pfspin.cases.mesh_blocks import ElementBlocks
from firedrake_pfspin.cases.mesh_data import MeshData, tidied
from firedrake_pfspin.cases.mesh_generation import GEOMETRY_SUFFIXES, from_netgen
from firedrake_pfspin.cases.text import decode, read_bytes
from firedrake_pfspin.errors import InputError, unknown_name


def read_mesh(path: Path) -> MeshData:
    path = _as_stored(path)
    suffix = path.suffix.lower()
    if suffix not in _READERS:
        raise unknown_name("mesh format", suffix, [*_READERS, *GEOMETRY_SUFFIXES])
    if not read_bytes(path, 1):
        raise InputError(f"The mesh file {path} is empty.")
    try:
        # meshio remarks on data that we do not use.
        with contextlib.redirect_stderr(io.StringIO()):
            return tidied(_READERS[suffix](path))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    except Exception as error:  # the libraries raise whatever their parsing runs into
        raise InputError(
            f"{path.name} is cut off, damaged or not a {suffix} mesh "
            f"({type(error).__name__}: {error})."
        ) from None


def _as_stored(path: Path) -> Path:
    """macOS and Linux store an accented name in different Unicode forms."""
    forms = (Path(unicodedata.normalize(form, str(path))) for form in ("NFC", "NFD"))
    return next((form for form in (path, *forms) if os.path.exists(form)), path)


def _read_xdmf(path: Path) -> MeshData:
    """Whole-number cell data are tags. DOLFINx puts facet tags into further grids."""
    from xml.etree import ElementTree

    from meshio.xdmf.main import XdmfReader

    tree = ElementTree.parse(path)
    domain = tree.getroot().find("Domain")
    grids = [] if domain is None else domain.findall("Grid")
    if domain is None or not grids:
        raise InputError("The file has no Grid.")
    blocks = None
    for grid in grids:
        for include in grid.findall("{*}include"):
            grid.remove(include)
            grid.extend(grids[0].findall("Geometry"))
        for topology in grid.findall("Topology"):
            if topology.get("TopologyType") == "PolyLine":
                topology.set("TopologyType", "Polyline")
        domain[:] = [grid]
        reader = XdmfReader(path)
        is_version_2 = tree.getroot().get("Version", "3").startswith("2")
        mesh = (reader.read_xdmf2 if is_version_2 else reader.read_xdmf3)(tree.getroot())
        if blocks is None:
            blocks = ElementBlocks(mesh.points)
        elif not np.array_equal(mesh.points, blocks.points):
            raise InputError("The file has several meshes. Save one.")
        for i, cells in enumerate(mesh.cells):
            block = blocks.add(cells.type, cells.data)
            for name, data in mesh.cell_data.items():
                tags = data[i].ravel()
                if len(tags) == len(cells.data) and tags.dtype.kind in "iu":
                    for tag in np.unique(tags) if "geometrical" not in name else ():
                        blocks.tag(str(tag), block, np.flatnonzero(tags == tag))
    assert blocks is not None
    return blocks.to_mesh()


def _read_exodus(path: Path) -> MeshData:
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
            cell_type = next(
                (t for stem, t in _EXODUS_TYPES.items() if kind.startswith(stem)), kind
            )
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


def _read_netgen(path: Path) -> MeshData:
    from netgen.meshing import Mesh

    if b"endmesh" not in read_bytes(path):
        raise InputError("The file is cut off: it has no line 'endmesh'.")
    mesh = Mesh()
    mesh.Load(str(path))
    return from_netgen(mesh)


_EXODUS_TYPES = {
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
_READERS: dict[str, Callable[[Path], MeshData]] = {
    ".msh": read_gmsh,
    ".inp": read_abaqus,
    ".vol": _read_netgen,
    **dict.fromkeys((".xdmf", ".xmf"), _read_xdmf),
    **dict.fromkeys((".e", ".exo", ".ex2", ".g", ".gen"), _read_exodus),
}
