"""For each cell of a refined mesh, the old cell that it lies in, on whichever rank."""

from typing import Any

import numpy as np

from firedrake_pfspin._backend.data import point_locators, values_with_halos
from firedrake_pfspin.assembly.compiling import compiling
from firedrake_pfspin.errors import UnsupportedError

#: In barycentric coordinates, how far round-off may take a vertex out of its parent.
_OUTSIDE = 1e-6


class Parents:
    """Of this rank's cells, with those of its halo. `origins` are as for `Transfer`."""

    def __init__(self, old_mesh: Any, new_mesh: Any, origins: np.ndarray | None) -> None:
        self._comm = comm = old_mesh.comm
        vertices = values_with_halos(new_mesh.coordinates) if origins is None else origins
        corners = vertices[_vertices_of_cells(new_mesh)]
        ranks, cells = _locate(old_mesh, corners.mean(axis=1))
        point_locators(new_mesh).update(point_locators(old_mesh))
        self._asked = comm.alltoall([cells[ranks == rank] for rank in range(comm.size)])
        self._order = np.argsort(np.argsort(ranks, kind="stable"))

        old = self.fetch(values_with_halos(old_mesh.coordinates)[_vertices_of_cells(old_mesh)])
        shares = (corners - old[:, :1]) @ np.linalg.inv(old[:, 1:] - old[:, :1])
        #: The barycentric coordinates of each cell's vertices in its parent.
        self.corners = np.concatenate([1 - shares.sum(axis=2, keepdims=True), shares], axis=2)
        if comm.allreduce(np.count_nonzero(~(self.corners > -_OUTSIDE))):
            raise UnsupportedError("The new mesh is no refinement of the old one.")

    def fetch(self, rows: np.ndarray) -> np.ndarray:
        """From a row for each of this rank's old cells, the parent's for each new one."""
        parts = self._comm.alltoall([rows[cells] for cells in self._asked])
        return np.concatenate(parts)[self._order]


def _vertices_of_cells(mesh: Any) -> np.ndarray:
    return mesh.coordinates.function_space().cell_node_list


def _locate(mesh: Any, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of this rank's points, a rank and its number of the cell. It asks the ranks whose
    boxes hold a point, which costs a fraction of a ``VertexOnlyMesh``."""
    comm, vertices = mesh.comm, values_with_halos(mesh.coordinates)
    if not point_locators(mesh):
        with compiling(comm):
            mesh.locate_cell(np.zeros(mesh.geometric_dimension))
    boxes = comm.allgather((vertices.min(0, initial=np.inf), vertices.max(0, initial=-np.inf)))
    asked = [np.flatnonzero(((low <= points) & (points <= high)).all(1)) for low, high in boxes]
    questions = comm.alltoall([points[each] for each in asked])
    found, _, gaps = mesh.locate_cells_ref_coords_and_dists(np.concatenate(questions))
    ends = np.cumsum([len(each) for each in questions])[:-1]
    answers = np.split(np.array([found, np.where(found < 0, np.inf, gaps)]), ends, axis=1)

    (ranks, cells), least = np.zeros((2, len(points)), int), np.full(len(points), np.inf)
    for rank, (found, gaps) in enumerate(comm.alltoall(answers)):
        is_nearer = gaps < least[asked[rank]]
        places = asked[rank][is_nearer]
        ranks[places], cells[places], least[places] = rank, found[is_nearer], gaps[is_nearer]
    return ranks, cells
