"""From arrays on rank 0 to a Firedrake mesh on all ranks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from firedrake import Mesh
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._firedrake import plex_from_cell_list
from firedrake_pfspin.collective import on_root
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import MeshData, distinct

#: PETSc turns the first face of a solid the other way.
_PETSC_ORDER = {
    "triangle": (0, 1, 2),
    "quad": (0, 1, 2, 3),
    "tetra": (1, 0, 2, 3),
    "hexahedron": (0, 3, 2, 1, 4, 5, 6, 7),
}


def distribute(
    data: MeshData | None,
    boundaries: Mapping[int, Sequence[np.ndarray]],
    regions: Mapping[int, np.ndarray],
    comm: MPI.Comm,
) -> Any:
    """Only rank 0's arguments count. The keys become markers.

    A boundary is arrays with a row of vertices for each facet, edge or lone vertex, and a region
    is the numbers of its cells.
    """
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
    plex: PETSc.DMPlex,
    boundaries: Mapping[int, Sequence[np.ndarray]],
    regions: Mapping[int, np.ndarray],
) -> None:
    def mark(label: str, marker: int, points: Any) -> None:
        members = distinct(np.asarray(points)).astype(PETSc.IntType)
        plex.getLabel(label).setStratumIS(
            marker, PETSc.IS().createGeneral(members, PETSc.COMM_SELF)
        )

    first_vertex, _ = plex.getDepthStratum(0)
    for marker, parts in boundaries.items():
        rows = (row for part in parts for row in (first_vertex + part).tolist())
        mark("Face Sets", marker, [r[0] if len(r) == 1 else plex.getFullJoin(r)[0] for r in rows])
    for marker, cells in regions.items():
        mark("Cell Sets", marker, cells)
