"""The cells that an initial crack cuts, its normal, and points that cover it."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from firedrake_pfspin._backend.nearest import search_tree
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.geometry.point_location import are_inside
from firedrake_pfspin.meshes.geometry.polygons import distance_to_segment, is_closed, is_inside


def cells_cut_by(mesh: MeshData, path: np.ndarray) -> np.ndarray:
    """A mask of the cells that an initial crack breaks.

    Points with two coordinates are a polyline, or a filled polygon if it is closed; in 3D it
    goes through the thickness. Points with three are a plane polygon.
    """
    if path.shape[1] > mesh.shape.dimension:
        raise InputError("The crack has three coordinates, but the mesh is 2D.")
    if path.shape[1] == 3:
        return _cut_by_polygon(mesh, path)
    plan = mesh.points[:, :2]
    cut = np.zeros(len(mesh.cells), dtype=bool)
    for start, end in pairwise(path):
        if length := np.linalg.norm(end - start):
            tangent = (end - start) / length
            along = ((plan - start) @ tangent)[mesh.cells]
            overlaps = (along.max(axis=1) > mesh.tolerance) & (
                along.min(axis=1) < length - mesh.tolerance
            )
            cut |= overlaps & _straddles(mesh, (plan - start) @ [-tangent[1], tangent[0]])
    return cut | is_inside(mesh.centroids[:, :2], path) if is_closed(path) else cut


def cells_at_fronts(
    mesh: MeshData, path: np.ndarray, cut: np.ndarray, reach: float, joints: np.ndarray
) -> np.ndarray:
    """A mask of the `cut` cells whose centre lies past the crack's front, or within `reach` of it.

    An end is no front if it leaves the body, or meets another crack at one of the `joints`.
    """
    result = np.zeros_like(cut)
    if path.shape[1] == 2 and is_closed(path):
        return result
    cells = np.flatnonzero(cut)
    centres, sizes, others = mesh.centroids[cut], mesh.cell_sizes[cut], search_tree(joints)
    near, ahead = [], []
    for place, outwards in _fronts(mesh, path, centres):
        offsets = centres - place
        is_near = (np.linalg.norm(offsets, axis=1) < reach + sizes) & (offsets @ outwards > -reach)
        is_near &= others.query(place)[0] > 1.5 * sizes
        near.append(cells[is_near])
        ahead.append((place + outwards * sizes[:, None] / 2)[is_near])
    result[np.concatenate(near)[are_inside(mesh, np.vstack(ahead))]] = True
    return result


def _fronts(
    mesh: MeshData, path: np.ndarray, centres: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each end or side of a crack, its point nearest to each centre, and the way out there."""
    if path.shape[1] == 2:
        corners = path[np.r_[True, np.diff(path, axis=0).any(axis=1)]]
        for end, before in (corners[:2], corners[:-3:-1]):
            place, outwards = centres.copy(), np.zeros(mesh.shape.dimension)
            place[:, :2], outwards[:2] = end, (end - before) / np.linalg.norm(end - before)
            yield place, outwards
        return
    ends = np.roll(path, -1, axis=0)
    normal = np.cross(path, ends).sum(axis=0)
    for start, side in zip(path, ends - path, strict=True):
        if side.any():
            shares = np.clip((centres - start) @ side / (side @ side), 0, 1)
            outwards = np.cross(side, normal)
            yield start + np.outer(shares, side), outwards / np.linalg.norm(outwards)


def normals_near(points: np.ndarray, path: np.ndarray) -> np.ndarray:
    """The unit normal of the part of the crack that is nearest to each. A filled one has none."""
    normals = np.zeros_like(points)
    if path.shape[1] == 3:
        normals[:] = np.linalg.svd(path - path.mean(axis=0))[2][2]
    elif not is_closed(path):
        sides = np.array([side for side in pairwise(path) if (side[0] != side[1]).any()])
        nearest = np.argmin([distance_to_segment(points[:, :2], *side) for side in sides], axis=0)
        across = (sides[:, 1] - sides[:, 0])[nearest] @ [[0, 1], [-1, 0]]
        normals[:, :2] = across / np.linalg.norm(across, axis=1, keepdims=True)
    return normals


def points_on_crack(mesh: MeshData, path: np.ndarray, spacing: float) -> np.ndarray:
    """They cover the crack that `cells_cut_by` takes `path` for, as far as the mesh reaches."""
    if path.shape[1] > mesh.shape.dimension:
        return np.empty((0, mesh.shape.dimension))

    def across(values: np.ndarray) -> np.ndarray:
        return np.linspace(values.min(), values.max(), int(np.ptp(values) / spacing) + 2)

    origin, axes = np.zeros(2), np.eye(2)
    if path.shape[1] == 3:
        origin = path.mean(axis=0)
        axes = np.linalg.svd(path - origin)[2][:2]
        path = (np.vstack([path, path[:1]]) - origin) @ axes.T
    parts = [
        np.linspace(start, end, int(np.linalg.norm(end - start) / spacing) + 2)
        for start, end in pairwise(path)
    ]
    if is_closed(path):
        grid = np.stack(np.meshgrid(*map(across, path.T)), axis=-1).reshape(-1, 2)
        parts.append(grid[is_inside(grid, path)])
    points = origin + np.vstack(parts) @ axes
    if points.shape[1] < mesh.shape.dimension:
        depths = across(mesh.points[:, 2])
        return np.column_stack([np.repeat(points, len(depths), 0), np.tile(depths, len(points))])
    return points


def cells_along(mesh: MeshData, path: np.ndarray, size: float) -> float:
    """About how many cells of this size cover the crack, found without making as many points."""
    spacing = max(size, float(np.ptp(path, axis=0).max()) / 200)
    points = points_on_crack(mesh, path, spacing)
    low, high = mesh.points.min(axis=0) - mesh.tolerance, mesh.points.max(axis=0) + mesh.tolerance
    count = np.count_nonzero(((points >= low) & (points <= high)).all(axis=1))
    is_filled = path.shape[1] == 2 and is_closed(path)
    # The ends of each line count twice, and more if the line is shorter than the spacing.
    return count / 2 * (spacing / size) ** (mesh.shape.dimension - 1 + is_filled)


def _cut_by_polygon(mesh: MeshData, polygon: np.ndarray) -> np.ndarray:
    centre = polygon.mean(axis=0)
    _, spread, axes = np.linalg.svd(polygon - centre)
    if len(polygon) < 3 or spread[2] > 1e-4 * spread[0] or spread[1] < 1e-8 * spread[0]:
        raise InputError("A crack in 3D must be a plane polygon of three or more points.")
    inside = is_inside((mesh.centroids - centre) @ axes[:2].T, (polygon - centre) @ axes[:2].T)
    return inside & _straddles(mesh, (mesh.points - centre) @ axes[2])


def _straddles(mesh: MeshData, heights: np.ndarray) -> np.ndarray:
    """A crack along the cells' own facets breaks the row on one side of it."""
    if heights.max() <= mesh.tolerance:
        heights = -heights
    is_above = (heights > mesh.tolerance)[mesh.cells]
    return is_above.any(axis=1) & ~is_above.all(axis=1)
