"""The contour of a J-integral whose probe names none."""

import numpy as np
from scipy.spatial import ConvexHull

from firedrake_pfspin.cases.schema.case import Case
from firedrake_pfspin.cases.specimen.prescribed_motion import Boundaries, held_axes
from firedrake_pfspin.meshes.data import MeshData, batches


def outer_contour(
    case: Case, mesh: MeshData, boundaries: Boundaries, axis: int
) -> list[np.ndarray]:
    """The facets on the convex hull, which leaves notches out, and those that are held or loaded.

    A free face or a plane of symmetry that runs along the axis adds nothing to J. It is left out,
    since the crack's tip may lie on it.
    """
    facets = mesh.exterior_facets
    planes = np.unique(ConvexHull(mesh.points[np.unique(facets)]).equations.round(12), axis=0)
    planes = planes[np.abs(planes[:, axis]) > 1e-6]
    heights = [
        (mesh.points[part].mean(axis=1) @ planes[:, :-1].T + planes[:, -1]).max(axis=1)
        for part in batches(facets)
    ]
    contour = [facets[np.concatenate(heights) > -mesh.tolerance]]
    for (table, i), parts in boundaries.items():
        entry = getattr(case, table)[i]
        may_slide = table == "support" and axis not in held_axes(entry, mesh.shape.dimension)
        contour += [part for part in parts if not (may_slide and _runs_along(mesh, part, axis))]
    return contour


def _runs_along(mesh: MeshData, facets: np.ndarray, axis: int) -> bool:
    if facets.shape[1] < mesh.shape.dimension:
        return False
    sides = mesh.points[facets[:, 1:]] - mesh.points[facets[:, :1]]
    return bool(np.abs(np.linalg.svd(sides)[2][:, -1, axis]).max() < 1e-6)
