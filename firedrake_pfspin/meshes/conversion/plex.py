"""Between arrays and PETSc's DMPlex."""

import ctypes
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._backend.arrays import distinct
from firedrake_pfspin._backend.collective import on_root
from firedrake_pfspin._backend.data import plex_from_cell_list
from firedrake_pfspin.meshes.data import MeshData, are_among
from firedrake_pfspin.meshes.groups import Group

_BOUNDARIES, _REGIONS = "Face Sets", "Cell Sets"
#: PETSc turns the first face of a solid the other way.
_PETSC_ORDER = {
    "triangle": (0, 1, 2),
    "quad": (0, 1, 2, 3),
    "tetra": (1, 0, 2, 3),
    "hexahedron": (0, 3, 2, 1, 4, 5, 6, 7),
}


def labelled_plex(
    data: MeshData | None,
    boundaries: Mapping[int, Sequence[np.ndarray]],
    regions: Mapping[int, np.ndarray],
    comm: MPI.Comm,
) -> PETSc.DMPlex:
    """With all cells on rank 0, whose arguments alone count."""
    dimension = comm.bcast(data and data.shape.dimension)
    cells = points = None
    if data is not None:
        cells, points = data.cells[:, _PETSC_ORDER[data.cell_type]], data.points
    plex = plex_from_cell_list(dimension, cells, points, comm)
    plex.createLabel(_BOUNDARIES)
    plex.createLabel(_REGIONS)

    def label() -> None:
        first_vertex, _ = plex.getDepthStratum(0)
        for marker, parts in boundaries.items():
            rows = (row for part in parts for row in (first_vertex + part).tolist())
            members = [row[0] if len(row) == 1 else plex.getFullJoin(row)[0] for row in rows]
            mark(plex.getLabel(_BOUNDARIES), marker, members)
        for marker, numbers in regions.items():
            mark(plex.getLabel(_REGIONS), marker, numbers)

    on_root(comm, label)
    return plex


def mark(label: PETSc.DMLabel, marker: int, points: Any) -> None:
    members = distinct(np.asarray(points)).astype(PETSc.IntType)
    label.setStratumIS(marker, PETSc.IS().createGeneral(members, PETSc.COMM_SELF))


class Skeleton(NamedTuple):
    """Of this rank's simplices. A list has an entry for each dimension, numbered from 0 in it."""

    #: The sides of each edge, face and cell.
    cones: list[np.ndarray]
    #: The vertices of each vertex, edge, face and cell.
    vertices: list[np.ndarray]

    @property
    def edges_of_cells(self) -> np.ndarray:
        if len(self.cones) == 3:
            return self.cones[2]
        return _each_once(self.cones[2][self.cones[3]], repeats=2)


def skeleton_of(plex: PETSc.DMPlex) -> Skeleton:
    strata = [range(*plex.getDepthStratum(depth)) for depth in range(plex.getDimension() + 1)]
    section = np.zeros(plex.getChart()[1] + 1, dtype=int)
    for depth, stratum in enumerate(strata[1:], 1):
        section[stratum.start + 1 : stratum.stop + 1] = depth + 1
    offsets = np.cumsum(section)
    every = _all_cones(plex, offsets[-1])
    cones, vertices = [np.empty((0, 0), int)], [np.arange(len(strata[0]))[:, None]]
    for depth, stratum in enumerate(strata[1:], 1):
        own = every[offsets[stratum.start] : offsets[stratum.stop]].reshape(-1, depth + 1)
        cones.append(own - strata[depth - 1].start)
        vertices.append(_each_once(vertices[-1][cones[-1]], repeats=depth))
    return Skeleton(cones, vertices)


def groups_of(
    plex: PETSc.DMPlex, skeleton: Skeleton
) -> tuple[dict[Group, list[np.ndarray]], dict[Group, np.ndarray]]:
    """This rank's boundaries and regions, with their markers as names."""

    def members(label: str, marker: int, depth: int) -> np.ndarray:
        points, (start, end) = plex.getStratumIS(label, marker).indices, plex.getDepthStratum(depth)
        return points[(points >= start) & (points < end)] - start

    def markers(label: str) -> list[int]:
        given = plex.getLabelIdIS(label).indices.tolist() if plex.hasLabel(label) else []
        return [marker for marker in given if plex.getStratumSize(label, marker)]

    dimension = plex.getDimension()
    boundaries = {
        Group(str(marker)): without_sides(
            [skeleton.vertices[d][members(_BOUNDARIES, marker, d)] for d in range(dimension)]
        )
        for marker in markers(_BOUNDARIES)
    }
    return boundaries, {Group(str(m)): members(_REGIONS, m, dimension) for m in markers(_REGIONS)}


def without_sides(parts: list[np.ndarray]) -> list[np.ndarray]:
    """From vertices, edges and faces, drop those that only bound the others."""
    vertices, edges, *faces = parts
    vertices = vertices[~np.isin(vertices[:, 0], np.concatenate([p.ravel() for p in parts[1:]]))]
    for rows in faces:
        edges = edges[~are_among(edges, rows[:, ((0, 1), (1, 2), (2, 0))].reshape(-1, 2))]
    return [vertices, edges, *faces]


def _each_once(table: np.ndarray, repeats: int) -> np.ndarray:
    """Each entry of the first axis holds its numbers this many times."""
    return np.sort(table.reshape(len(table), table.shape[1] * table.shape[2]), axis=1)[:, ::repeats]


def _all_cones(plex: PETSc.DMPlex, count: int) -> np.ndarray:
    """petsc4py gives one cone at a time, which takes longer than refining does."""
    if not count:
        return np.empty(0, int)
    pointer = ctypes.POINTER(np.ctypeslib.as_ctypes_type(PETSc.IntType))()
    get_cones = ctypes.CDLL(PETSc.__file__).DMPlexGetCones
    if code := get_cones(ctypes.c_void_p(plex.handle), ctypes.byref(pointer)):
        raise PETSc.Error(code)
    return np.ctypeslib.as_array(pointer, (count,)).astype(int)
