"""Choosing the reader of a mesh file, and naming the file in its errors."""

import contextlib
import os
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from firedrake_pfspin._backend.progress import progress
from firedrake_pfspin._backend.text import read_bytes
from firedrake_pfspin.errors import InputError, unknown_name
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.readers.abaqus.reader import read_abaqus
from firedrake_pfspin.meshes.readers.by_meshio import FORMATS, read_by_meshio
from firedrake_pfspin.meshes.readers.dolfin import add_dolfin_markers, read_dolfin
from firedrake_pfspin.meshes.readers.element_blocks import ElementBlocks
from firedrake_pfspin.meshes.readers.exodus import read_exodus
from firedrake_pfspin.meshes.readers.gmsh import read_gmsh
from firedrake_pfspin.meshes.readers.isolation import ParserError, in_a_fork
from firedrake_pfspin.meshes.readers.nastran.reader import read_nastran
from firedrake_pfspin.meshes.readers.netgen import read_netgen
from firedrake_pfspin.meshes.readers.parsing import UNREADABLE
from firedrake_pfspin.meshes.readers.second_file import take_groups
from firedrake_pfspin.meshes.readers.ucd import is_ucd, read_ucd
from firedrake_pfspin.meshes.readers.vtk.reader import read_vtk_xml
from firedrake_pfspin.meshes.readers.xdmf import read_xdmf

GEOMETRY_SUFFIXES = (".in2d", ".geo", ".step", ".stp", ".brep", ".iges", ".igs")
_READERS: dict[str, Callable[[Path], ElementBlocks]] = {
    ".msh": read_gmsh,
    ".inp": read_abaqus,
    **dict.fromkeys((".avs", ".ucd"), read_ucd),
    **dict.fromkeys((".vol", ".vol.gz"), read_netgen),
    **dict.fromkeys((".xml", ".xml.gz"), read_dolfin),
    **dict.fromkeys((".bdf", ".nas", ".fem"), read_nastran),
    **dict.fromkeys((".vtu", ".pvtu", ".pvd"), read_vtk_xml),
    **dict.fromkeys((".xdmf", ".xmf"), read_xdmf),
    **dict.fromkeys((".e", ".exo", ".ex2", ".g", ".gen"), read_exodus),
}


def is_geometry(path: Path) -> bool:
    return path.suffix.lower() in GEOMETRY_SUFFIXES


def read_file(path: Path, facets: Path | None = None) -> MeshData:
    """`facets` is a second file, with more groups on the same nodes."""
    with reading(path) as path:
        blocks = _blocks(path)
    if facets is not None:
        with reading(facets) as facets:
            if _READERS.get(_suffix(facets)) is not read_dolfin:
                take_groups(blocks, _blocks(facets), facets.stem)
            elif _READERS.get(_suffix(path)) is read_dolfin:
                add_dolfin_markers(blocks, facets)
            else:
                raise InputError("Markers in FEniCS's XML go only with a mesh in that format.")
    with reading(path):
        return replace(blocks.to_mesh(), is_axisymmetric=blocks.is_axisymmetric)


@contextlib.contextmanager
def reading(path: Path, verb: str = "Reading") -> Iterator[Path]:
    """Gives the file as it is stored, and turns all that goes wrong into an error that names it."""
    # macOS and Linux store an accented name in different Unicode forms.
    forms = (Path(unicodedata.normalize(form, str(path))) for form in ("NFC", "NFD"))
    path = next((form for form in (path, *forms) if os.path.exists(form)), path)
    if (suffix := _suffix(path)) not in (known := {*_READERS, *FORMATS, *GEOMETRY_SUFFIXES}):
        raise unknown_name("mesh format", suffix, known)
    if not read_bytes(path, 1):
        raise InputError(f"The mesh file {path} is empty.")
    try:
        with progress(f"{verb} {path.name}"):
            yield path
    except InputError as error:
        raise type(error)(f"{path.name}: {error}") from None
    except Exception as error:  # a parser raises whatever it runs into
        cause = str(error) if isinstance(error, ParserError) else f"{type(error).__name__}: {error}"
        raise InputError(
            f"{path.name} could not be read as a {suffix} file ({cause[:300]}). {UNREADABLE}"
        ) from None


def _suffix(path: Path) -> str:
    return "".join(path.suffixes[-2 if path.suffix.lower() == ".gz" else -1 :]).lower()


def _blocks(path: Path) -> ElementBlocks:
    suffix = _suffix(path)
    reader = _READERS.get(suffix)
    if suffix in GEOMETRY_SUFFIXES:
        raise InputError("It is a geometry, not a mesh.")
    if suffix == ".inp" and is_ucd(path):
        reader = read_ucd
    elif suffix == ".dat" and re.search(rb"(?im)^\s*BEGIN\s+BULK|^GRID\b", read_bytes(path)):
        reader = read_nastran
    elif suffix == ".msh" and read_bytes(path, 100).lstrip().startswith(b"("):
        reader = None  # Fluent's
    if reader is None:
        return in_a_fork(lambda: read_by_meshio(path, suffix), path)
    if reader in (read_xdmf, read_exodus):  # through HDF5 and netCDF
        return in_a_fork(lambda: reader(path), path)
    return reader(path)
