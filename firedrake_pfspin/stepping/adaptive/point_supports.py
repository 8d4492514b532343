"""Supports and loads on single nodes, whose stiffness would fall with every refinement."""

import numpy as np
from scipy.spatial.distance import cdist

from firedrake_pfspin._backend.nearest import search_tree
from firedrake_pfspin.stepping.adaptive.sample import Sample

#: The field is singular within this many of the first mesh's cells from one.
_SHIELD = 2.5


class PointSupports:
    """The held vertices that are on no held facet. Every rank knows them all."""

    def __init__(self, sample: Sample) -> None:
        held, sizes = [sample.corners[:0, 0]], [np.empty(0)]
        for bc in sample.bcs:
            free = sample.free([bc], sample.goal.displacement)
            at_vertices = free.function_space().finat_element.entity_dofs()[0]
            nodes = sample.in_cells(free)[:, [dofs[0] for dofs in at_vertices.values()]]
            is_held = (nodes == 0).any(axis=2) if free.ufl_shape else nodes == 0
            has_facet = is_held.sum(axis=1, keepdims=True) >= sample.mesh.geometric_dimension
            points = sample.from_all(sample.corners[is_held & ~has_facet])
            on_facets = sample.from_all(sample.corners[is_held & has_facet])
            is_alone = search_tree(on_facets).query(points)[0] > 0
            cells = np.nonzero(is_held & ~has_facet)[0]
            held.append(points[is_alone])
            sizes.append(sample.from_all(sample.sizes[cells])[is_alone])
        self._points, numbers = np.unique(np.concatenate(held), axis=0, return_inverse=True)
        self._sizes = np.zeros(len(self._points))
        np.maximum.at(self._sizes, numbers, np.concatenate(sizes))

    def are_near(self, points: np.ndarray) -> np.ndarray:
        return self._cells_away(points).min(axis=0, initial=np.inf) < _SHIELD

    def explain(self, points: np.ndarray, intensity: np.ndarray) -> np.ndarray:
        """Which points are near one, and no more intense than those right beside it."""
        away = self._cells_away(points)
        beside = np.where(away < 1.5, intensity, 0).max(axis=1, keepdims=True, initial=0)
        return ((away < _SHIELD) & (intensity <= beside)).any(axis=0)

    def _cells_away(self, points: np.ndarray) -> np.ndarray:
        return cdist(self._points, points) / self._sizes[:, None]
