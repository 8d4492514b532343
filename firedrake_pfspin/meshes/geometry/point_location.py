"""Whether a point, such as that of a gauge, lies in a mesh."""

import numpy as np

from firedrake_pfspin._backend.nearest import search_tree
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.conversion.to_simplices import as_simplices
from firedrake_pfspin.meshes.data import MeshData

#: A point on a curved boundary may lie outside of its cell by this share of the cell's height.
_OUTSIDE = 0.05
#: A point's cell is looked for among so many with the nearest centres.
_CANDIDATES = 30


def require_inside(mesh: MeshData, point: tuple[float, ...]) -> None:
    """The point must have one displacement, which it has not on a slit."""
    if len(point) != mesh.shape.dimension:
        raise InputError(f"The point {list(point)} needs {mesh.shape.dimension} coordinates.")
    mesh = _of_simplices(mesh)
    depth = _depths(mesh.points[mesh.cells], np.array(point))
    if depth.max() < -_OUTSIDE:
        raise InputError(f"The point {list(point)} is not in the mesh.")
    around = mesh.cells[depth >= min(depth.max(), 0) - 1e-6]
    if depth.max() < 1e-6 and not set.intersection(*map(set, around.tolist())):
        raise InputError(f"The point {list(point)} is on both sides of a slit. Move it to one.")


def are_inside(mesh: MeshData, points: np.ndarray) -> np.ndarray:
    mesh = _of_simplices(mesh)
    ranks = range(1, min(_CANDIDATES, len(mesh.cells)) + 1)
    corners = mesh.points[mesh.cells[search_tree(mesh.centroids).query(points, ranks)[1]]]
    return _depths(corners, points[:, None]).max(axis=1) > -_OUTSIDE


def _of_simplices(mesh: MeshData) -> MeshData:
    return as_simplices(mesh) if mesh.cell_type in ("quad", "hexahedron") else mesh


def _depths(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The least barycentric coordinate of a point in each simplex."""
    sides = (corners[..., 1:, :] - corners[..., :1, :]).swapaxes(-1, -2)
    weights = np.linalg.solve(sides, (points - corners[..., 0, :])[..., None])[..., 0]
    return np.minimum(weights.min(axis=-1), 1 - weights.sum(axis=-1))
