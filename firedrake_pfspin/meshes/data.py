"""A whole mesh as arrays on one rank, between its source and Firedrake."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from firedrake_pfspin._backend.arrays import distinct
from firedrake_pfspin.meshes.cell_topology import SHAPES, CellShape
from firedrake_pfspin.meshes.geometry.curved_cells import CurvedCells
from firedrake_pfspin.meshes.groups import Catalogue, Group


def batches(rows: np.ndarray) -> list[np.ndarray]:
    """Views that fit the processor's cache. Fresh memory for whole arrays costs more than sums."""
    return np.split(rows, range(1 << 14, len(rows), 1 << 14))


def row_keys(rows: np.ndarray) -> np.ndarray:
    """A number below 2**62 for each set of vertices, which sorts faster than columns do."""
    keys, base = np.zeros(len(rows), np.int64), int(rows.max(initial=0)) + 1
    for column in np.sort(rows, axis=1).T[::-1]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**62:
            keys = np.unique(keys, return_inverse=True)[1]
        keys *= base
        keys += column
    return keys


def unique_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which rows come first with their set of vertices, and each row's number among those."""
    if not len(rows):
        return np.empty(0, int), np.empty(0, int)
    keys = row_keys(rows)
    order = np.argsort(keys)
    is_new = np.diff(keys[order], prepend=-1) != 0
    numbers = np.empty(len(rows), dtype=int)
    numbers[order] = np.cumsum(is_new) - 1
    return np.minimum.reduceat(order, np.flatnonzero(is_new)), numbers


def are_among(rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    """For each row, whether the table has one with the same vertices."""
    if rows.shape[1] != table.shape[1]:
        return np.zeros(len(rows), dtype=bool)
    table = table[np.isin(table[:, 0], rows)]
    first, numbers = unique_rows(np.vstack([table, rows]))
    return first[numbers[len(table) :]] < len(table)


def vertices_of(parts: Sequence[np.ndarray]) -> np.ndarray:
    return distinct(np.concatenate([np.empty(0, int), *(part.ravel() for part in parts)]))


@dataclass(frozen=True)
class MeshData:
    """A boundary is a list of arrays of vertex numbers: a row is a facet, an edge or a vertex.
    A region is an array of cell numbers."""

    points: np.ndarray
    cell_type: str
    cells: np.ndarray
    boundaries: Mapping[Group, list[np.ndarray]] = field(default_factory=dict)
    regions: Mapping[Group, np.ndarray] = field(default_factory=dict)
    #: Why a group is not whole. It is an error only to select it.
    flaws: Mapping[Group, str] = field(default_factory=dict)
    #: What is known of the geometry between the vertices.
    curves: CurvedCells | None = None
    #: Whether its file says that it is the section of a body of revolution.
    is_axisymmetric: bool = False

    @property
    def shape(self) -> CellShape:
        return SHAPES[self.cell_type]

    @cached_property
    def boundary_catalogue(self) -> Catalogue:
        # Facets say more than the node set of their vertices, so they come first.
        ordered = sorted(
            self.boundaries.items(), key=lambda item: -max((p.shape[1] for p in item[1]), default=0)
        )
        return Catalogue("boundary", dict(ordered), self.flaws, vertices_of)

    @cached_property
    def region_catalogue(self) -> Catalogue:
        return Catalogue("region", self.regions, self.flaws, distinct)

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


def signed_volumes(corners: np.ndarray) -> np.ndarray:
    """Of simplices."""
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(corners.shape[2])
