"""A mesh file as a script wants it: a Firedrake mesh, with markers by name."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from firedrake_pfspin._backend.collective import from_root, on_root
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.distribution import distribute
from firedrake_pfspin.meshes.generation.by_netgen import generate
from firedrake_pfspin.meshes.groups import Catalogue, Group
from firedrake_pfspin.meshes.readers.files import is_geometry, read_file
from firedrake_pfspin.meshes.selection import boundary_parts


class _NoSuchGroupError(InputError, KeyError):
    __str__ = InputError.__str__


class _Markers(Mapping[str | int, int]):
    def __init__(self, catalogue: Catalogue, markers: dict[Group, int]) -> None:
        self._catalogue, self._markers = catalogue, markers
        self._names = [name for name, group in catalogue.names.items() if group in markers]

    def __getitem__(self, name: str | int) -> int:
        try:
            return self._markers[self._catalogue.find(name)]
        except InputError as error:
            raise _NoSuchGroupError(str(error)) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return repr(dict(self))


class TaggedMesh(NamedTuple):
    """What `read_mesh` returns. The two mappings take a group's name or number, and give the
    marker for ``DirichletBC``, ``ds``, ``dS`` or ``dx``. An unknown or ambiguous name raises an
    `InputError` that lists the choices."""

    #: The Firedrake mesh.
    mesh: Any
    #: The markers of facets, edges and vertices.
    boundaries: Mapping[str | int, int]
    #: The markers of cells.
    regions: Mapping[str | int, int]


def read_mesh(
    path: str | os.PathLike[str],
    *,
    facets: str | os.PathLike[str] | None = None,
    size: float | None = None,
    comm: MPI.Comm | None = None,
) -> TaggedMesh:
    """Read a mesh in any supported format, on all ranks of `comm`, or of ``COMM_WORLD``.

    `facets` is a second file with the boundaries. `size` is the largest cell for a geometry,
    such as a STEP file. A group that has a number of its own in the file keeps it as its marker.
    """
    comm = comm or MPI.COMM_WORLD
    data = on_root(comm, lambda: _data(Path(path), None if facets is None else Path(facets), size))
    parts: dict[int, list[np.ndarray]] = {}
    cells: dict[int, list[np.ndarray]] = {}

    def mark() -> tuple[_Markers, _Markers]:
        assert data is not None
        return (
            _marked(data.boundary_catalogue, lambda group: boundary_parts(data, group), parts),
            _marked(data.region_catalogue, lambda group: [data.regions[group]], cells),
        )

    boundaries, regions = from_root(comm, mark)
    mesh = distribute(data, parts, {marker: rows for marker, (rows,) in cells.items()}, comm)
    return TaggedMesh(mesh, boundaries, regions)


def _data(path: Path, facets: Path | None, size: float | None) -> MeshData:
    if not is_geometry(path):
        if size is not None:
            raise InputError("size cannot change a finished mesh.")
        return read_file(path, facets)
    if facets is not None:
        raise InputError("facets go with a mesh, not with a geometry.")
    if size is not None and not size > 0:
        raise InputError(f"size must be above 0, not {size}.")
    return generate(path, None, size)


def _marked(
    catalogue: Catalogue,
    members: Callable[[Group], list[np.ndarray]],
    marked: dict[int, list[np.ndarray]],
) -> _Markers:
    """Fills `marked`. A name shares the marker of a number with the same members."""
    usable = {name: g for name, g in catalogue.names.items() if not catalogue.flaw(g)}
    own = {g: int(name) for name, g in usable.items() if re.fullmatch(r"0|[1-9][0-9]{0,8}", name)}
    # A number that two groups claim is nobody's marker.
    claimed = {group.name for group in catalogue.names.values()}
    spare = (number for number in count(1) if str(number) not in claimed)
    markers: dict[Group, int] = {}
    by_content: dict[object, int] = {}
    for group in sorted(usable.values(), key=lambda group: group not in own):
        parts = members(group)
        key = tuple((part.shape, part.tobytes()) for part in parts)
        markers[group] = own[group] if group in own else by_content.get(key) or next(spare)
        by_content.setdefault(key, markers[group])
        marked[markers[group]] = parts
    return _Markers(catalogue, markers)
