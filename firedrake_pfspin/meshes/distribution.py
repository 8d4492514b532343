"""From arrays on rank 0 to a Firedrake mesh on all ranks."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from firedrake import Mesh
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._firedrake import plex_from_cell_list
from firedrake_pfspin.collective import on_root
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import MeshData

#: PETSc turns the first face of a solid the other way.
_PETSC_ORDER = {
    "triangle": (0, 1, 2),
    "quad": (0, 1, 2, 3),
    "tetra": (1, 0, 2, 3),
    "hexahedron": (0, 3, 2, 1, 4, 5, 6, 7),
}


class Boundary(NamedTuple):
    """Arrays with a row of vertices for each facet, edge or lone vertex."""

    name: str
    parts: Sequence[np.ndarray]


def distribute(
    data: MeshData | None,
    boundaries: Mapping[int, Boundary],
    regions: Mapping[int, np.ndarray],
    comm: MPI.Comm,
) -> Any:
    """Only rank 0's arguments count. The keys become markers, and a region is a mask of cells."""
    dimension, cell_count = comm.bcast(data and (data.shape.dimension, len(data.cells)))
    if cell_count < comm.size:
        raise InputError(f"The mesh has {cell_count} cells, too few for {comm.size} ranks.")
    cells = points = None
    if data is not None:
        cells, points = data.cells[:, _PETSC_ORDER[data.cell_type]], data.points
    plex = plex_from_cell_list(dimension, cells, points, comm)
    plex.createLabel("Face Sets")
    plex.createLabel("Cell Sets")
    on_root(comm, lambda: _label(plex, boundaries, regions))
    return Mesh(plex, comm=comm)


def _label(
    plex: PETSc.DMPlex, boundaries: Mapping[int, Boundary], regions: Mapping[int, np.ndarray]
) -> None:
    first_vertex, _ = plex.getDepthStratum(0)
    for marker, (name, parts) in boundaries.items():
        for row in (row for part in parts for row in (first_vertex + part).tolist()):
            entities = row if len(row) == 1 else plex.getFullJoin(row)
            if len(entities) != 1:
                raise InputError(f"{name} has an element that no cell touches.")
            plex.setLabelValue("Face Sets", entities[0], marker)
    for marker, is_member in regions.items():
        members = np.flatnonzero(is_member).astype(PETSc.IntType)
        indices = PETSc.IS().createGeneral(members, PETSc.COMM_SELF)
        plex.getLabel("Cell Sets").setStratumIS(marker, indices)
