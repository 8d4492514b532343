"""Finding the polygons that stand for curves, and are coarse enough to act as corners."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from firedrake_pfspin.meshes.data import MeshData, unique_rows

#: Facets that turn by less are one flat side, and by more have a true corner between them.
_FLAT, _CORNER = math.radians(0.1), math.radians(61)


class Bend(NamedTuple):
    position: np.ndarray
    #: In radians.
    angle: float
    #: The distance between the middles of its two sides.
    spacing: float
    #: About the share by which it changes the stress within a length scale of it.
    error: float


def worst_bend(mesh: MeshData, loaded: np.ndarray, length_scale: float) -> Bend | None:
    """Among the curves that are hollow, as a hole is, or have one of the `loaded` vertices.

    At a bend by θ, the stress goes as the distance to the power θ/π, from the spacing inwards.
    """
    facets = mesh.exterior_facets
    normals, centres, sizes = _measures(mesh, facets)
    pairs, ridges = _neighbours(facets)
    angles = 2 * np.arcsin(np.linalg.norm(np.subtract(*normals[pairs]), axis=1).clip(0, 2) / 2)
    links = sparse.coo_array(
        (np.ones((angles < _FLAT).sum()), pairs[:, angles < _FLAT]), (len(facets),) * 2
    )
    count, sides = connected_components(links, directed=False)
    moments = np.column_stack([np.bincount(sides, sizes * x) for x in centres.T])
    middles = moments / np.bincount(sides, sizes)[:, None]

    is_gentle = (angles >= _FLAT) & (angles < _CORNER)
    pairs, ridges, angles = pairs[:, is_gentle], ridges[is_gentle], angles[is_gentle]
    bends = sides[pairs].T
    # A side of a curve bends at both ends. One beside a chamfer does not.
    is_curve = (np.bincount(bends[unique_rows(bends)[0]].ravel(), minlength=count) > 1)[bends].all(
        axis=1
    )
    is_hollow = (np.subtract(*normals[pairs]) * np.subtract(*centres[pairs])).sum(axis=1) < 0
    spacings = np.linalg.norm(np.subtract(*middles[bends.T]), axis=1)
    errors = np.maximum(spacings / length_scale, 1) ** (angles / math.pi) - 1
    errors *= is_curve & (is_hollow | np.isin(ridges, loaded).all(axis=1))
    if not errors.any():
        return None
    worst = errors.argmax()
    position = mesh.points[ridges[worst]].mean(axis=0)
    return Bend(position, *(float(values[worst]) for values in (angles, spacings, errors)))


def _measures(mesh: MeshData, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The outward normals, the centres and the sizes. A tidy mesh's facets turn anticlockwise."""
    corners = mesh.points[facets]
    if mesh.shape.dimension == 2:
        normals = (corners[:, 1] - corners[:, 0])[:, ::-1] * (1, -1)
    else:
        spokes = corners - corners[:, :1]
        normals = np.cross(spokes, np.roll(spokes, -1, axis=1)).sum(axis=1)
    sizes = np.linalg.norm(normals, axis=1)
    return normals / sizes[:, None], corners.mean(axis=1), sizes


def _neighbours(facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two rows of facets, and the vertex or the edge that each pair shares."""
    width = facets.shape[1]
    around = [[0], [1]] if width == 2 else [[i, (i + 1) % width] for i in range(width)]
    ridges = facets[:, around].reshape(width * len(facets), -1)
    _, numbers = unique_rows(ridges)
    order = np.argsort(numbers)
    shared = np.flatnonzero(np.diff(numbers[order]) == 0)
    return np.array([order[shared], order[shared + 1]]) // width, ridges[order[shared]]
