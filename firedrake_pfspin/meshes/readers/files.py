"""Choosing the reader of a mesh file, and naming the file in its errors."""

import contextlib
import io
import os
import unicodedata
from collections.abc import Callable
from pathlib import Path

from firedrake_pfspin.errors import InputError, unknown_name
from firedrake_pfspin.meshes.data import MeshData, tidied
from firedrake_pfspin.meshes.generation import GEOMETRY_SUFFIXES
from firedrake_pfspin.meshes.readers.abaqus import read_abaqus
from firedrake_pfspin.meshes.readers.exodus import read_exodus
from firedrake_pfspin.meshes.readers.gmsh import read_gmsh
from firedrake_pfspin.meshes.readers.netgen import read_netgen
from firedrake_pfspin.meshes.readers.xdmf import read_xdmf
from firedrake_pfspin.text import read_bytes


def read_file(path: Path) -> MeshData:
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


_READERS: dict[str, Callable[[Path], MeshData]] = {
    ".msh": read_gmsh,
    ".inp": read_abaqus,
    ".vol": read_netgen,
    **dict.fromkeys((".xdmf", ".xmf"), read_xdmf),
    **dict.fromkeys((".e", ".exo", ".ex2", ".g", ".gen"), read_exodus),
}
