"""The tips of cuts, notches and seams that are sharp against a length scale.

Two boundary facets face each other across a slit if their normals are opposed and no material lies
between them. Half of the way from one to the other, along the boundary, is their distance from the
slit's tip. That holds in a plane and in a solid, and whatever made the mesh.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from firedrake_pfspin._backend.nearest import search_tree
from firedrake_pfspin.meshes.data import MeshData, vertices_of

#: The normals of a notch's faces differ from opposed ones by at most this: it opens by 60°.
_WIDEST = 1.01
#: In length scales: the widest slit, its least depth, and how far behind its tip it is broken.
#: A shallower notch breaks by the material's strength, and not by Griffith's law.
_WIDTH, _DEPTH, _REACH = 0.5, 2.0, 1.0
_SOURCES_AT_ONCE = 256


class _Faces(NamedTuple):
    """The facets on the faces of slits."""

    facets: np.ndarray
    centres: np.ndarray
    sizes: np.ndarray
    gaps: np.ndarray
    #: From the tip to the centre.
    depths: np.ndarray


def facets_at_tips(mesh: MeshData, length: float) -> np.ndarray:
    """The boundary facets right behind each sharp tip, and any across its end."""
    faces = _faces_of_slits(mesh, length)
    is_behind = faces.depths <= _REACH * length
    is_narrow = is_behind & (faces.gaps <= 1.01 * _WIDTH * length)
    is_deep = np.isfinite(faces.depths) & (faces.depths + faces.sizes / 2 >= 0.99 * _DEPTH * length)
    for witnesses, within in ((is_narrow, 2 * _REACH), (is_deep, 1.5 * _DEPTH)):
        is_behind &= search_tree(faces.centres[witnesses]).query(faces.centres)[0] < within * length
    boundary = mesh.exterior_facets
    return boundary[np.isin(boundary, vertices_of([faces.facets[is_behind]])).all(axis=1)]


def coarse_tips(mesh: MeshData, length: float, size: float) -> tuple[np.ndarray, np.ndarray]:
    """The centres and sizes of the facets above this `size` that may lie at a sharp tip."""
    faces = _faces_of_slits(mesh, length)
    is_at_tip = faces.depths <= np.maximum(_DEPTH * length, faces.sizes)
    is_wanted = is_at_tip & (faces.gaps <= _WIDTH * length + faces.depths) & (faces.sizes > size)
    return faces.centres[is_wanted], faces.sizes[is_wanted]


def _faces_of_slits(mesh: MeshData, length: float) -> _Faces:
    facets, normals = mesh.exterior_facets, outward_normals(mesh)
    corners = mesh.points[facets]
    centres = corners.mean(axis=1)
    spokes = np.linalg.norm(corners - centres[:, None], axis=2)
    sizes = 2 * spokes.mean(axis=1)

    scale = 3 * max(length, sizes.max())
    tree = search_tree(np.hstack([centres, scale * normals]))
    partners = tree.query(np.hstack([centres, -scale * normals]))[1]
    across = normals - normals[partners]
    gaps = np.sum((centres[partners] - centres) * across, axis=1) / 2
    is_opposed = np.linalg.norm(normals + normals[partners], axis=1) <= _WIDEST
    limits = (_DEPTH + 1) * length + sizes
    own = np.flatnonzero(is_opposed & (gaps >= -mesh.tolerance) & (gaps <= limits))

    # A graph of the facets' centres, and after them their vertices.
    count, (_, vertices) = len(facets), np.unique(facets, return_inverse=True)
    rows = np.repeat(np.arange(count), facets.shape[1])
    shape = (count + vertices.max() + 1,) * 2
    graph = sparse.csr_array((spokes.ravel(), (rows, count + vertices.ravel())), shape)
    ways = [np.empty(0)]
    for some in np.array_split(own, range(_SOURCES_AT_ONCE, len(own), _SOURCES_AT_ONCE)):
        found = dijkstra(graph, False, some, limit=2 * limits[some].max(initial=0))
        ways.append(found[np.arange(len(some)), partners[some]])
    return _Faces(facets[own], centres[own], sizes[own], gaps[own], np.concatenate(ways) / 2)


def outward_normals(mesh: MeshData) -> np.ndarray:
    """Of the `exterior_facets`."""
    corners, numbers = mesh.points[mesh.exterior_facets], mesh.facets_of_cells
    if mesh.shape.dimension == 2:
        normals = (corners[:, 1] - corners[:, 0]) @ [[0, 1], [-1, 0]]
    else:
        normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1])
    owners = np.empty(numbers.max() + 1, int)
    owners[numbers] = np.arange(len(numbers))[:, None]
    outwards = corners.mean(axis=1) - mesh.centroids[owners[np.bincount(numbers.ravel()) == 1]]
    normals *= np.sign(np.sum(normals * outwards, axis=1, keepdims=True))
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)
