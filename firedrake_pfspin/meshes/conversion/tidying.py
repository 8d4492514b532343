"""From a mesh as its source gives it to one that can be solved on, or to the reason why not."""

from itertools import combinations

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.cell_topology import CellShape
from firedrake_pfspin.meshes.data import (
    MeshData,
    are_among,
    batches,
    cell_sizes,
    distinct,
    row_keys,
    unique_rows,
)
from firedrake_pfspin.meshes.groups import Group


def tidied(mesh: MeshData) -> MeshData:
    """Without stray vertices, repeated cells, a constant third coordinate or inverted cells.

    Vertices are never merged by position: those that coincide are the two sides of a slit.
    """
    is_used = np.zeros(len(mesh.points), dtype=bool)
    is_used[mesh.cells] = True
    vertex_numbers = np.where(is_used, np.cumsum(is_used) - 1, -1)
    points = mesh.points if is_used.all() else mesh.points[is_used]
    points = _in_own_dimension(np.asarray(points, dtype=float), mesh.shape.dimension)
    cells, regions = vertex_numbers[mesh.cells], mesh.regions
    orient(points, cells, mesh.shape)
    if _may_overlap(cells, mesh.shape):  # as a repeated cell does with itself
        cells, numbers = _without_repeats(cells)
        regions = {group: numbers[rows] for group, rows in regions.items()}
        _require_no_overlap(points, cells, mesh.shape)

    boundaries = {}
    for group, parts in mesh.boundaries.items():
        renumbered = [vertex_numbers[part] for part in parts]
        boundaries[group] = [part[(part >= 0).all(axis=1)] for part in renumbered]
    regions = {group: distinct(rows) for group, rows in regions.items()}
    flaws = dict(mesh.flaws)
    result = MeshData(points, mesh.cell_type, cells, boundaries, regions, flaws, mesh.curves)
    flaws |= _detached(result) | flaws
    return result


def _without_repeats(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells that remain, and where each of the given ones is among them."""
    first, numbers = unique_rows(cells)
    is_kept = np.zeros(len(cells), dtype=bool)
    is_kept[first] = True
    return cells[is_kept], (np.cumsum(is_kept) - 1)[first][numbers]


def _in_own_dimension(points: np.ndarray, dimension: int) -> np.ndarray:
    if not -1e30 < points.min() <= points.max() < 1e30:
        raise InputError("A vertex has a coordinate that is infinite or not a number.")
    if points.shape[1] == dimension:
        return points
    if points.shape[1] < dimension or points.shape[1] > 3:
        raise InputError(f"The cells are {dimension}D, but a vertex has {points.shape[1]} values.")
    extents = np.ptp(points, axis=0)
    if extents.min() > 1e-6 * extents.max():
        raise InputError(
            "The mesh is a surface that does not lie in a coordinate plane. For a solid, save "
            "the volume elements too: in Gmsh, mesh with gmsh -3, and put the volume into a "
            "physical group."
        )
    return np.delete(points, extents.argmin(), axis=1)


def orient(points: np.ndarray, cells: np.ndarray, shape: CellShape) -> None:
    """Mirrors the inverted cells in place."""
    bad = []
    for batch in batches(cells):
        signs = _signs(points, batch, shape)
        bad.extend(batch[signs == 0])
        batch[signs < 0] = batch[signs < 0][:, shape.mirrored]
    if bad:
        where = points[bad[0]].mean(axis=0).round(6).tolist()
        raise InputError(f"{len(bad)} cells are flat or not convex, the first near {where}.")


def _signs(points: np.ndarray, cells: np.ndarray, shape: CellShape) -> np.ndarray:
    """Of each cell's volume, and 0 for one that is flat or not convex."""
    volumes = np.array(
        [
            np.linalg.det(points[cells[:, corner[1:]]] - points[cells[:, corner[:1]]])
            for corner in shape.corners
        ]
    )
    signs = np.sign(volumes.sum(axis=0))
    scale = 1e-10 * cell_sizes(points, cells, shape.edges) ** shape.dimension
    is_bad = (np.abs(volumes.sum(axis=0)) <= scale) | (volumes * signs < -1e4 * scale).any(axis=0)
    return np.where(is_bad, 0, signs)


def _facets_and_ways(cells: np.ndarray, shape: CellShape) -> tuple[np.ndarray, np.ndarray]:
    """Two cells that share a facet lie on its two sides, and so run through it in opposite ways."""
    rows = cells[:, shape.facets].reshape(-1, len(shape.facets[0]))
    if rows.shape[1] == 4:
        least, each = rows.argmin(axis=1), np.arange(len(rows))
        return rows, rows[each, least - 1] < rows[each, least - 3]
    return rows, np.logical_xor.reduce([a > b for a, b in combinations(rows.T, 2)])


def _may_overlap(cells: np.ndarray, shape: CellShape) -> bool:
    """Clears a sound mesh in little memory, by keys that may wrap around and collide."""
    keys, base = np.empty((len(cells), len(shape.facets)), np.int64), int(cells.max()) + 1 | 1
    for batch, own_keys in zip(batches(cells), batches(keys), strict=True):
        rows, key = _facets_and_ways(batch, shape)
        for column in np.sort(rows, axis=1).T:
            key = key * base + column
        own_keys[:] = key.reshape(own_keys.shape)
    return len(_repeated(keys.ravel())) > 0


def _require_no_overlap(points: np.ndarray, cells: np.ndarray, shape: CellShape) -> None:
    rows, ways = _facets_and_ways(cells, shape)
    keys = 2 * row_keys(rows) + ways
    if len(twice := _repeated(keys.copy())):
        where = points[rows[np.argmax(keys == twice[0])]].mean(axis=0).round(6).tolist()
        raise InputError(f"Cells overlap near {where}. The mesh is folded, or the file is damaged.")


def _repeated(keys: np.ndarray) -> np.ndarray:
    """Sorts `keys` in place."""
    keys.sort()
    return keys[1:][keys[1:] == keys[:-1]]


def _detached(mesh: MeshData) -> dict[Group, str]:
    """The boundaries that are not made of the cells' own facets, edges and vertices."""
    flaws = {
        group: "it touches no cell of the mesh."
        for group, parts in mesh.boundaries.items()
        if not any(map(len, parts))
    }
    for width in (2, 3, 4):
        parts = [(g, p) for g, of in mesh.boundaries.items() for p in of if p.shape[1] == width]
        if parts:
            rows = np.vstack([part for _, part in parts])
            sides = mesh.shape.edges if width < mesh.shape.dimension else mesh.shape.facets
            nearby = mesh.cells[np.isin(mesh.cells, rows, kind="table").any(axis=1)]
            is_found = are_among(rows, nearby[:, sides].reshape(-1, len(sides[0])))
            owners = np.repeat(np.arange(len(parts)), [len(part) for _, part in parts])
            for owner in np.unique(owners[~is_found]):
                flaws[parts[owner][0]] = "it has an element that is no facet or edge of a cell."
    return flaws
