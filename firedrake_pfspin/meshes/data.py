"""A whole mesh as arrays on one rank, between its source and Firedrake."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np

from firedrake_pfspin.errors import InputError


@dataclass(frozen=True)
class CellShape:
    """Vertices are numbered as in VTK and meshio."""

    dimension: int
    facets: Sequence[Sequence[int]]
    edges: Sequence[Sequence[int]]
    #: A vertex and its neighbours, in the order that gives a positive volume.
    corners: Sequence[Sequence[int]]
    mirrored: Sequence[int]


_TRIANGLE = ((0, 1), (1, 2), (2, 0))
_QUAD = ((0, 1), (1, 2), (2, 3), (3, 0))
_AROUND = [(i, (i + 1) % 4, (i + 3) % 4) for i in range(4)]
SHAPES = {
    "triangle": CellShape(2, _TRIANGLE, _TRIANGLE, [(0, 1, 2)], (0, 2, 1)),
    "quad": CellShape(2, _QUAD, _QUAD, _AROUND, (0, 3, 2, 1)),
    "tetra": CellShape(
        3,
        ((0, 1, 3), (1, 2, 3), (2, 0, 3), (0, 2, 1)),
        tuple(combinations(range(4), 2)),
        [(0, 1, 2, 3)],
        (1, 0, 2, 3),
    ),
    "hexahedron": CellShape(
        3,
        (*((a, b, b + 4, a + 4) for a, b in _QUAD), (0, 3, 2, 1), (4, 5, 6, 7)),
        (*_QUAD, *((a + 4, b + 4) for a, b in _QUAD), *((a, a + 4) for a in range(4))),
        [(a, b, c, a + 4) for a, b, c in _AROUND]
        + [(a + 4, c + 4, b + 4, a) for a, b, c in _AROUND],
        (0, 3, 2, 1, 4, 7, 6, 5),
    ),
}


def unique_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which rows come first with their set of vertices, and each row's number among those."""
    keys = np.sort(rows, axis=1)
    order = np.lexsort(keys.T)
    is_new = np.concatenate([[True], (np.diff(keys[order], axis=0) != 0).any(axis=1)])[: len(rows)]
    numbers = np.empty(len(rows), dtype=int)
    numbers[order] = np.cumsum(is_new) - 1
    return order[is_new], numbers


@dataclass(frozen=True)
class MeshData:
    """A boundary is a list of arrays of vertex numbers: a row is a facet, an edge or a vertex.
    A region is an array of cell numbers."""

    points: np.ndarray
    cell_type: str
    cells: np.ndarray
    boundaries: Mapping[str, list[np.ndarray]] = field(default_factory=dict)
    regions: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def shape(self) -> CellShape:
        return SHAPES[self.cell_type]

    @cached_property
    def tolerance(self) -> float:
        """For comparing positions. Some programs store them in single precision."""
        return 1e-6 * float(np.ptp(self.points, axis=0).max())

    @cached_property
    def _facet_table(self) -> tuple[np.ndarray, np.ndarray]:
        every = self.cells[:, self.shape.facets].reshape(-1, len(self.shape.facets[0]))
        first, numbers = unique_rows(every)
        return every[first], numbers.reshape(len(self.cells), -1)

    @property
    def facets(self) -> np.ndarray:
        return self._facet_table[0]

    @property
    def facets_of_cells(self) -> np.ndarray:
        return self._facet_table[1]

    @cached_property
    def exterior_facets(self) -> np.ndarray:
        return self.facets[np.bincount(self.facets_of_cells.ravel()) == 1]

    @cached_property
    def edges(self) -> np.ndarray:
        every = self.cells[:, self.shape.edges].reshape(-1, 2)
        return every[unique_rows(every)[0]]

    @cached_property
    def centroids(self) -> np.ndarray:
        return self.points[self.cells].mean(axis=1)

    @cached_property
    def cell_sizes(self) -> np.ndarray:
        return cell_sizes(self.points, self.cells, self.shape.edges)

    @property
    def cell_size(self) -> float:
        """The lower quartile, which stands for the zone that was refined for the crack."""
        return float(np.percentile(self.cell_sizes, 25))


def cell_sizes(points: np.ndarray, cells: np.ndarray, edges: Sequence[Sequence[int]]) -> np.ndarray:
    lengths = [np.linalg.norm(points[cells[:, a]] - points[cells[:, b]], axis=1) for a, b in edges]
    return np.mean(lengths, axis=0)


def tidied(mesh: MeshData) -> MeshData:
    """Without stray vertices, repeated cells, a constant third coordinate or inverted cells.

    Vertices are never merged by position: those that coincide are the two sides of a slit.
    """
    if mesh.cells.min() < 0 or mesh.cells.max() >= len(mesh.points):
        raise InputError("A cell names a vertex that the mesh does not have. Is the file cut off?")
    first, cell_numbers = unique_rows(mesh.cells)
    kept = np.sort(first)
    cell_numbers = np.searchsorted(kept, first)[cell_numbers]
    used, cells = np.unique(mesh.cells[kept], return_inverse=True)
    vertex_numbers = np.full(len(mesh.points), -1)
    vertex_numbers[used] = np.arange(len(used))
    points = _in_own_dimension(mesh.points[used].astype(float), mesh.shape.dimension)

    boundaries = {}
    for name, parts in mesh.boundaries.items():
        renumbered = [vertex_numbers[part] for part in parts]
        boundaries[name] = [part[(part >= 0).all(axis=1)] for part in renumbered]
    regions = {name: np.unique(cell_numbers[members]) for name, members in mesh.regions.items()}
    cells = _oriented(points, cells.reshape(len(kept), -1), mesh.shape)
    return MeshData(points, mesh.cell_type, cells, boundaries, regions)


def _in_own_dimension(points: np.ndarray, dimension: int) -> np.ndarray:
    if not np.isfinite(points).all():
        raise InputError("A vertex has a coordinate that is not a finite number.")
    if points.shape[1] == dimension:
        return points
    extents = np.ptp(points, axis=0)
    if points.shape[1] < dimension or extents.min() > 1e-6 * extents.max():
        raise InputError(
            "The mesh is a surface that does not lie in a coordinate plane. For a solid, save "
            "the volume elements too: in Gmsh, put the volume into a physical group."
        )
    return np.delete(points, extents.argmin(), axis=1)


def _oriented(points: np.ndarray, cells: np.ndarray, shape: CellShape) -> np.ndarray:
    volumes = np.array(
        [
            np.linalg.det(points[cells[:, corner[1:]]] - points[cells[:, corner[:1]]])
            for corner in shape.corners
        ]
    )
    signs = np.sign(volumes.sum(axis=0))
    scale = 1e-10 * cell_sizes(points, cells, shape.edges) ** shape.dimension
    is_bad = (np.abs(volumes.sum(axis=0)) <= scale) | (volumes * signs < -1e4 * scale).any(axis=0)
    if is_bad.any():
        where = points[cells[is_bad.argmax()]].mean(axis=0).round(6).tolist()
        raise InputError(f"{is_bad.sum()} cells are flat or not convex, the first near {where}.")
    return np.where(signs[:, None] > 0, cells, cells[:, shape.mirrored])
