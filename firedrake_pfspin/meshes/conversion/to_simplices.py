"""Triangles and tetrahedra from any cells, so that neighbours conform."""

from itertools import combinations

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.cell_topology import ELEMENTS, FACETS
from firedrake_pfspin.meshes.data import MeshData


def repeats_a_vertex(rows: np.ndarray) -> np.ndarray:
    repeats = np.zeros(rows.shape[:-1], dtype=bool)
    for a, b in combinations(range(rows.shape[-1]), 2):
        repeats |= rows[..., a] == rows[..., b]
    return repeats


def simplices(cell_type: str, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pieces, and a table with a row of their numbers for each cell, padded with -1.

    A cell is the cone from its least vertex over its facets, and a quadrilateral facet is cut
    from its own least vertex. So both cells at a facet cut it alike, with no new vertex. A cell
    that is collapsed, by naming a vertex twice, just has fewer pieces.
    """
    dimension, corners = ELEMENTS[cell_type]
    if corners == dimension + 1:
        return cells, np.arange(len(cells))[:, None]
    bases = [base for facet in FACETS[cell_type] for base in _cut(cells[:, facet])]
    cones = np.stack([np.column_stack([cells.min(axis=1), base]) for base in bases], axis=1)
    is_solid = ~repeats_a_vertex(cones)
    if not is_solid.any(axis=1).all():
        raise InputError(f"A {cell_type} element is flat: it names the same nodes twice.")
    return cones[is_solid], np.where(is_solid, is_solid.cumsum().reshape(is_solid.shape) - 1, -1)


def as_simplices(mesh: MeshData) -> MeshData:
    """Of quadrilaterals or hexahedra, with the same vertices and groups."""
    cells, pieces = simplices(mesh.cell_type, mesh.cells)
    boundaries = {
        group: [simplices("quad", part)[0] if part.shape[1] == 4 else part for part in parts]
        for group, parts in mesh.boundaries.items()
    }
    regions = {group: pieces[rows][pieces[rows] >= 0] for group, rows in mesh.regions.items()}
    cell_type = "triangle" if mesh.cell_type == "quad" else "tetra"
    return MeshData(mesh.points, cell_type, cells, boundaries, regions, mesh.flaws, mesh.curves)


def _cut(facets: np.ndarray) -> list[np.ndarray]:
    if facets.shape[1] < 4:
        return [facets]
    turned = np.take_along_axis(facets, (facets.argmin(axis=1)[:, None] + range(4)) % 4, axis=1)
    return [turned[:, (0, 1, 2)], turned[:, (0, 2, 3)]]
