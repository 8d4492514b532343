"""Putting the vertices that bisection makes onto the curves of the geometry."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from firedrake_pfspin._backend.nearest import search_tree
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import MeshData, are_among, signed_volumes
from firedrake_pfspin.meshes.groups import Group

#: From an array of points near a curve or a surface to the nearest ones on it.
Project = Callable[[np.ndarray], np.ndarray]
#: One for the whole boundary, or one for each of some markers.
Projection = Project | Mapping[int, Project]

#: A cell keeps this share of its volume at least.
_LEAST_VOLUME = 0.1


def midpoints(mesh: MeshData, edges: np.ndarray, projection: Projection | None) -> np.ndarray:
    """Where these edges of the mesh are to be split."""
    ends = mesh.points[edges]
    points = mesh.curves.midpoints(ends) if mesh.curves else ends.mean(axis=1)
    for facets, project in _boundaries(mesh, projection):
        sides = [part[:, pair] for part in facets for pair in combinations(range(part.shape[1]), 2)]
        is_on = are_among(edges, np.vstack([edges[:0], *sides]))
        if is_on.any():
            points[is_on] = _projected(project, points[is_on], ends[is_on])
    return points


def on_curves(
    coarse: MeshData, fine: MeshData, edges: np.ndarray, projection: Projection | None
) -> tuple[MeshData, np.ndarray]:
    """`fine` has split some of these edges, and has the new vertices last. Returns it with those
    on the curves, and the edge of each."""
    count, points = len(coarse.points), fine.points.copy()
    edges = edges[search_tree(coarse.points[edges].mean(axis=1)).query(fine.points[count:])[1]]
    points[count:] = midpoints(coarse, edges, projection)
    cells = fine.cells[(points != fine.points).any(axis=1)[fine.cells].any(axis=1)]
    volumes = signed_volumes(fine.points[cells])
    while (is_crushed := signed_volumes(points[cells]) / volumes < _LEAST_VOLUME).any():
        points[cells[is_crushed]] = fine.points[cells[is_crushed]]
        warnings.warn(
            "Some new vertices stay off their curve, because a thin cell beside it would fold. "
            "Start from a mesh that is finer along the curve.",
            RuntimeWarning,
            stacklevel=1,
        )
    return replace(fine, points=points), edges


def _boundaries(
    mesh: MeshData, projection: Projection | None
) -> list[tuple[list[np.ndarray], Project]]:
    if projection is None:
        return []
    if not isinstance(projection, Mapping):
        return [([mesh.exterior_facets], projection)]
    if unknown := [marker for marker in projection if Group(str(marker)) not in mesh.boundaries]:
        known = ", ".join(group.name for group in mesh.boundaries) or "none"
        raise InputError(f"projection names the marker {unknown[0]!r}. The mesh has: {known}.")
    return [(mesh.boundaries[Group(str(marker))], each) for marker, each in projection.items()]


def _projected(project: Project, points: np.ndarray, ends: np.ndarray) -> np.ndarray:
    found = np.asarray(project(points.copy()), dtype=float)
    if found.shape != points.shape:
        raise InputError(
            f"projection got points of the shape {points.shape}, and gave {found.shape}."
        )
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    if (is_far := ~(np.linalg.norm(found - points, axis=1) <= lengths / 2)).any():
        raise InputError(
            f"projection takes {points[is_far][0].tolist()} to {found[is_far][0].tolist()}, by "
            "more than half of its edge. The first mesh's vertices must lie on the curve, and a "
            "point of another boundary must stay where it is."
        )
    return found
