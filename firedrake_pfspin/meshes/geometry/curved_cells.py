"""The true shape of those cells of a generated mesh that touch a curve."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain, product

import numpy as np

from firedrake_pfspin._backend.nearest import search_tree

#: Of the maps. With five cells to a radius, they miss a circle by under 1e-7 of it.
DEGREE = 4
#: In a cell's own coordinates, how far outside it a point on its side may seem to be.
_OUTSIDE = 1e-5
_NEWTON_STEPS = 8


def lattice(dimension: int) -> np.ndarray:
    """The exponents of the monomials. Over the degree, they are points that fix a polynomial."""
    return np.array([p for p in product(range(DEGREE + 1), repeat=dimension) if sum(p) <= DEGREE])


@dataclass(frozen=True)
class CurvedCells:
    """Each is a polynomial map of the unit simplex, by the images of the `lattice`'s points.

    A map bends a cell's inside too, so new vertices near a curve make room for those on it. The
    cells of a plane mesh also serve its extrusion.
    """

    images: np.ndarray

    def midpoints(self, ends: np.ndarray) -> np.ndarray:
        """Of edges, by their two ends. One that lies in none of the cells stays straight."""
        result, dimension = ends.mean(axis=1), self.images.shape[2]
        ends, (centres, reach) = ends[:, :, :dimension], self._search
        nearby = search_tree(result[:, :dimension]).query_ball_point(centres, reach)
        cells = np.repeat(np.arange(len(nearby)), [len(edges) for edges in nearby])
        edges = np.fromiter(chain.from_iterable(nearby), int)
        first, second = (self._inverse(cells, ends[edges, end]) for end in (0, 1))
        is_within = np.isfinite(first + second).all(axis=1)
        cells, edges, first, second = (x[is_within] for x in (cells, edges, first, second))
        result[edges, :dimension] = self._map(cells, (first + second) / 2)
        return result

    def belong_to(self, vertices: np.ndarray) -> bool:
        """Whether each cell's first corner is among them."""
        gaps = search_tree(vertices[:, : self.images.shape[2]]).query(self.images[:, 0])[0]
        return bool((gaps < _OUTSIDE * self._search[1]).all())

    @cached_property
    def _search(self) -> tuple[np.ndarray, np.ndarray]:
        centres = self.images.mean(axis=1)
        return centres, 1.01 * np.linalg.norm(self.images - centres[:, None], axis=2).max(axis=1)

    @cached_property
    def _coefficients(self) -> np.ndarray:
        return np.linalg.inv(_monomials(lattice(self.images.shape[2]) / DEGREE)) @ self.images

    def _map(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.einsum("ni,nij->nj", _monomials(points), self._coefficients[cells])

    def _inverse(self, cells: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """By Newton's method. It is NaN for a target outside its cell."""
        dimension, step = targets.shape[1], 1e-5
        points = np.full(targets.shape, 1 / (dimension + 1))
        rows = np.arange(len(cells))
        for _ in range(_NEWTON_STEPS):
            here = self._map(cells[rows], points[rows])
            moved = [self._map(cells[rows], points[rows] + step * e) for e in np.eye(dimension)]
            slopes = (np.stack(moved, axis=2) - here[:, :, None]) / step
            change = np.linalg.solve(slopes, (targets[rows] - here)[:, :, None])[:, :, 0]
            points[rows] += change
            is_lost = _depth(points[rows]) < -1
            points[rows[is_lost]] = np.nan
            rows = rows[~is_lost & (np.abs(change).max(axis=1) > 1e-11)]
        points[~(_depth(points) > -_OUTSIDE)] = np.nan
        return points


def _monomials(points: np.ndarray) -> np.ndarray:
    powers = points[:, :, None] ** np.arange(DEGREE + 1)
    return powers[:, np.arange(points.shape[1]), lattice(points.shape[1])].prod(axis=2)


def _depth(points: np.ndarray) -> np.ndarray:
    return np.minimum(points.min(axis=1), 1 - points.sum(axis=1))
