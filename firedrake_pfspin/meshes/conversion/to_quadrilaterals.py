"""Quadrilaterals from a plane mesh of mixed cells."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from firedrake_pfspin.meshes.data import MeshData, unique_rows
from firedrake_pfspin.meshes.groups import Group

_SMOOTHING_PASSES = 10


def subdivided_into_quads(
    points: np.ndarray,
    cells: np.ndarray,
    boundaries: Mapping[Group, list[np.ndarray]],
    regions: Mapping[Group, np.ndarray],
    holes: Sequence[tuple[np.ndarray, float]],
) -> MeshData:
    """A quadrilateral at each corner of each cell. A triangle's fourth vertex is -1."""
    points = points[:, :2]
    counts = (cells >= 0).sum(axis=1)
    parent, place = np.nonzero(cells >= 0)
    corner = cells[parent, place]
    sides = np.column_stack([corner, cells[parent, (place + 1) % counts[parent]]])
    first, side_numbers = unique_rows(sides)
    previous = np.arange(len(corner)) - place + (place - 1) % counts[parent]

    midpoints = points[sides[first]].mean(axis=1)
    for centre, radius in holes:
        on_rim = np.isclose(np.linalg.norm(points - centre, axis=1), radius, rtol=1e-5)
        offsets = midpoints[chords := on_rim[sides[first]].all(axis=1)] - centre
        midpoints[chords] = centre + radius * offsets / np.linalg.norm(offsets, axis=1)[:, None]
    centres = (points[cells] * (cells >= 0)[:, :, None]).sum(axis=1) / counts[:, None]
    middle = len(points) + side_numbers
    quads = np.column_stack([corner, middle, len(points) + len(first) + parent, middle[previous]])

    middle_of = dict(zip(map(frozenset, sides.tolist()), middle.tolist(), strict=True))
    halved = {
        name: [
            np.array([(end, middle_of[frozenset(edge)]) for edge in part.tolist() for end in edge])
            for part in parts
        ]
        for name, parts in boundaries.items()
    }
    members = {name: np.flatnonzero(np.isin(parent, old)) for name, old in regions.items()}
    return _smoothed(
        MeshData(np.vstack([points, midpoints, centres]), "quad", quads, halved, members)
    )


def _smoothed(mesh: MeshData) -> MeshData:
    """Each inner vertex moves to the mean of its neighbours, unless that folds a cell."""
    points, (a, b) = mesh.points.copy(), mesh.edges.T
    neighbours = sparse.csr_array((np.ones(2 * len(a)), (np.r_[a, b], np.r_[b, a])))
    is_free = np.ones(len(points), dtype=bool)
    for part in (mesh.exterior_facets, *(p for parts in mesh.boundaries.values() for p in parts)):
        is_free[part] = False
    for _ in range(_SMOOTHING_PASSES):
        mean = neighbours @ points / neighbours.sum(axis=1)[:, None]
        moved = np.where(is_free[:, None], mean, points)
        floor = np.minimum(_least_sine(points, mesh.cells), 0.5)
        while (spoilt := _least_sine(moved, mesh.cells) < floor).any():
            moved[mesh.cells[spoilt]] = points[mesh.cells[spoilt]]
        points = moved
    return MeshData(points, "quad", mesh.cells, mesh.boundaries, mesh.regions)


def _least_sine(points: np.ndarray, quads: np.ndarray) -> np.ndarray:
    sides = np.roll(points[quads], -1, axis=1) - points[quads]
    sides /= np.linalg.norm(sides, axis=2, keepdims=True)
    following = np.roll(sides, -1, axis=1)
    sines = sides[..., 0] * following[..., 1] - sides[..., 1] * following[..., 0]
    return (sines * np.sign(sines.sum(axis=1, keepdims=True))).min(axis=1)
