"""The axis of a round hole, fitted to its facets."""

from typing import NamedTuple

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import MeshData, vertices_of

#: A vertex of a round hole may miss its radius by this share, since it may lie on a chord.
_ROUNDNESS = 0.05


class Bore(NamedTuple):
    centre: np.ndarray
    axis: np.ndarray


def bore_of(mesh: MeshData, facets: list[np.ndarray]) -> Bore:
    """Of the circle or the cylinder, or a part of one, that these facets lie on."""
    points = mesh.points[vertices_of(facets)]
    axis, plane = np.array([0.0, 0.0, 1.0]), np.eye(2)
    if mesh.shape.dimension == 3:
        corners = mesh.points[np.vstack([part[:, :3] for part in facets])]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        directions = np.linalg.eigh(normals.T @ normals)[1]
        axis, plane = directions[:, 0], directions[:, 1:]
    middle = points.mean(axis=0)
    flat = (points - middle) @ plane
    size = np.abs(flat).max()
    terms = np.column_stack([2 * flat / size, np.ones(len(flat))])
    solution, _, rank, _ = np.linalg.lstsq(terms, ((flat / size) ** 2).sum(axis=1), rcond=1e-4)
    radii = np.linalg.norm(flat - size * solution[:2], axis=1)
    if rank < 3 or np.abs(radii / radii.mean() - 1).max() > _ROUNDNESS or radii.mean() > 3 * size:
        raise InputError("A pin needs one round hole, and this boundary is none.")
    return Bore(middle + plane @ (size * solution[:2]), axis)
