"""Whether a point, such as that of a gauge, lies in a mesh."""

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.conversion.to_simplices import as_simplices
from firedrake_pfspin.meshes.data import MeshData

#: A point on a curved boundary may lie outside of its cell by this share of the cell's height.
_OUTSIDE = 0.05


def require_inside(mesh: MeshData, point: tuple[float, ...]) -> None:
    """The point must have one displacement, which it has not on a slit."""
    if len(point) != mesh.shape.dimension:
        raise InputError(f"The point {list(point)} needs {mesh.shape.dimension} coordinates.")
    mesh = as_simplices(mesh) if mesh.cell_type in ("quad", "hexahedron") else mesh
    corners = mesh.points[mesh.cells]
    sides = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    weights = np.linalg.solve(sides, (point - corners[:, 0])[..., None])[..., 0]
    depth = np.minimum(weights.min(axis=1), 1 - weights.sum(axis=1))
    if depth.max() < -_OUTSIDE:
        raise InputError(f"The point {list(point)} is not in the mesh.")
    around = mesh.cells[depth >= min(depth.max(), 0) - 1e-6]
    if depth.max() < 1e-6 and not set.intersection(*map(set, around.tolist())):
        raise InputError(f"The point {list(point)} is on both sides of a slit. Move it to one.")
