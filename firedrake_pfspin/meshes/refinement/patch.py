"""A part of a mesh of simplices, cut out to be refined and then put back."""

from itertools import combinations

import numpy as np

from firedrake_pfspin._backend.arrays import distinct
from firedrake_pfspin.meshes.data import MeshData, are_among


class Patch:
    """The `chosen` cells, and this many `rings` of cells around them."""

    def __init__(self, whole: MeshData, chosen: np.ndarray, rings: int) -> None:
        is_used = np.zeros(len(whole.points), dtype=bool)
        for _ in range(rings):
            is_used[whole.cells[chosen]] = True
            chosen = is_used[whole.cells].any(axis=1)
        self._whole, self.chosen = whole, chosen
        cells = whole.cells[chosen]
        self._vertices = vertices = distinct(cells)
        self._is_inside = {
            group: [are_among(rows, _sides(cells, rows.shape[1])) for rows in parts]
            for group, parts in whole.boundaries.items()
        }
        boundaries = {
            group: [
                np.searchsorted(vertices, rows[is_inside])
                for rows, is_inside in zip(parts, self._is_inside[group], strict=True)
            ]
            for group, parts in whole.boundaries.items()
        }
        numbers = np.cumsum(chosen) - 1
        regions = {group: numbers[rows[chosen[rows]]] for group, rows in whole.regions.items()}
        points, cells = whole.points[vertices], np.searchsorted(vertices, cells)
        self.mesh = MeshData(points, whole.cell_type, cells, boundaries, regions)

    @property
    def edges(self) -> np.ndarray:
        """By the whole mesh's vertices."""
        return self._vertices[self.mesh.edges]

    def fits(self, refined: MeshData) -> bool:
        """Whether no edge was split that a cell outside has too."""
        outside = self._whole.cells[~self.chosen]
        edges = _sides(outside[np.isin(outside, self._vertices).sum(axis=1) > 1], 2)
        shared = self.mesh.edges[are_among(self.edges, edges)]
        return bool(are_among(shared, _sides(refined.cells, 2)).all())

    def put_back(self, refined: MeshData) -> MeshData:
        """`refined` must fit, and start with the patch's own vertices. Its cells come last."""
        whole, is_kept = self._whole, ~self.chosen
        added = refined.points[len(self._vertices) :]
        vertices = np.append(self._vertices, len(whole.points) + np.arange(len(added)))
        boundaries = {}
        for group, parts in whole.boundaries.items():
            rows = [
                part[~inside] for part, inside in zip(parts, self._is_inside[group], strict=True)
            ]
            rows += [vertices[part] for part in refined.boundaries[group]]
            widths = sorted({part.shape[1] for part in rows})
            boundaries[group] = [np.vstack([p for p in rows if p.shape[1] == w]) for w in widths]
        numbers = np.cumsum(is_kept) - 1
        regions = {
            group: np.append(numbers[rows[is_kept[rows]]], is_kept.sum() + refined.regions[group])
            for group, rows in whole.regions.items()
        }
        cells = np.vstack([whole.cells[is_kept], vertices[refined.cells]])
        points = np.vstack([whole.points, added])
        return MeshData(points, whole.cell_type, cells, boundaries, regions, curves=whole.curves)


def _sides(cells: np.ndarray, corners: int) -> np.ndarray:
    """The vertices, edges or faces of each cell."""
    return cells[:, list(combinations(range(cells.shape[1]), corners))].reshape(-1, corners)
