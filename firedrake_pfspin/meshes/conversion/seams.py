"""Seams of doubled nodes, filled with thin cells through which their faces can touch.

A form couples only the nodes of one cell, and the two faces of a seam share none.
"""

from dataclasses import replace

import numpy as np

from firedrake_pfspin._backend.nearest import search_tree
from firedrake_pfspin.meshes.conversion.tidying import orient
from firedrake_pfspin.meshes.conversion.to_simplices import repeats_a_vertex, simplices
from firedrake_pfspin.meshes.data import MeshData, unique_rows
from firedrake_pfspin.meshes.geometry.sharp_tips import outward_normals

#: The thickness of the new cells, as a share of their width.
THINNESS = 1e-4
_BETWEEN = {"triangle": "quad", "tetra": "wedge"}


def with_filled_seams(mesh: MeshData, spared: np.ndarray) -> MeshData:
    """The new cells come last, and the vertices keep their numbers. A facet whose vertices are all
    among the `spared` ones stays on the boundary."""
    facets = mesh.exterior_facets
    vertices = np.unique(facets)
    places = np.arange(len(mesh.points))
    twins = search_tree(mesh.points[vertices]).query_pairs(
        mesh.tolerance / 10, output_type="ndarray"
    )
    np.minimum.at(places, vertices[twins[:, 1]], vertices[twins[:, 0]])

    numbers = unique_rows(places[facets])[1]
    is_free = ~np.isin(facets, spared).all(axis=1) & ~repeats_a_vertex(places[facets])
    is_face = is_free & (np.bincount(numbers, is_free)[numbers] == 2)
    if not is_face.any():
        return mesh
    faces = np.flatnonzero(is_face)[np.argsort(numbers[is_face], kind="stable")]
    lower, upper = facets[faces[::2]], facets[faces[1::2]]
    is_twin = places[lower][:, :, None] == places[upper][:, None, :]
    upper = np.take_along_axis(upper, is_twin.argmax(axis=2), axis=1)

    # Each face draws back into its own side. A vertex at a tip is on both, and stays.
    corners, points = mesh.points[facets[faces]], mesh.points.copy()
    widths = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).mean(axis=1)
    shifts = np.zeros_like(points)
    np.add.at(shifts, facets[faces], (widths[:, None] * outward_normals(mesh)[faces])[:, None])
    counts = np.bincount(facets[faces].ravel(), minlength=len(points))
    points -= THINNESS / 2 * shifts / np.maximum(counts, 1)[:, None]

    cells = np.hstack([lower, upper[:, ::-1] if mesh.shape.dimension == 2 else upper])
    if mesh.cell_type in _BETWEEN:
        cells = simplices(_BETWEEN[mesh.cell_type], cells)[0]
    cells = cells[~repeats_a_vertex(cells)]
    orient(points, cells, mesh.shape)
    return replace(mesh, points=points, cells=np.vstack([mesh.cells, cells]))
