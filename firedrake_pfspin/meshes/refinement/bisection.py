"""Local refinement of triangles and tetrahedra on one rank, by PETSc's bisection."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._backend.arrays import distinct
from firedrake_pfspin._backend.nearest import search_tree
from firedrake_pfspin._backend.progress import progress
from firedrake_pfspin.meshes.conversion.plex import groups_of, labelled_plex, mark, skeleton_of
from firedrake_pfspin.meshes.data import MeshData, signed_volumes
from firedrake_pfspin.meshes.groups import Group
from firedrake_pfspin.meshes.limits import require_few_enough, require_within
from firedrake_pfspin.meshes.refinement.curves import Projection, on_curves
from firedrake_pfspin.meshes.refinement.patch import Patch

#: A cell may be this much larger than is wanted, as half a square of that side is.
SLACK = 1.1
#: Cells grow by this much of their distance from a demand.
_GRADING = 0.4
#: By dimension: the longest edge of a well-shaped cell, in units of its size.
_LONGEST_EDGE = {2: 1.3, 3: 1.7}
#: The volume of the square or cube on an edge of a regular simplex, over that simplex's.
_CUBE_PER_SIMPLEX = {2: 4 / 3**0.5, 3: 72**0.5}
#: Bisection rarely spreads beyond this many rings of cells.
_RINGS = 2
_DM_ADAPT_REFINE = 1

#: From the corners and the size of each cell to the size that it should have.
SizeField = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Demand(NamedTuple):
    """For cells of each size, within each radius of each point."""

    points: np.ndarray
    sizes: np.ndarray
    radii: np.ndarray


def simplex_sizes(corners: np.ndarray) -> np.ndarray:
    """The edge of a regular cell of the same volume, or more for a thin one."""
    dimension = corners.shape[2]
    volumes = np.abs(signed_volumes(corners))
    edges = [corners[:, a] - corners[:, b] for a, b in combinations(range(dimension + 1), 2)]
    longest = np.linalg.norm(edges, axis=2).max(axis=0)
    regular = (_CUBE_PER_SIMPLEX[dimension] * volumes) ** (1 / dimension)
    return np.maximum(regular, longest / _LONGEST_EDGE[dimension])


def graded(demand: Demand) -> SizeField:
    """Demands of nearly one size share a search tree, and the least of their sizes."""
    kinds = 2 * np.floor(2 * np.log2(demand.sizes / demand.sizes.min())) + (demand.radii > 0)
    searches = [
        (search_tree(demand.points[alike]), demand.sizes[alike].min(), demand.radii[alike].max())
        for alike in (kinds == kind for kind in np.unique(kinds))
    ]

    def wanted(corners: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        centres, result = corners.mean(axis=1), np.full(len(sizes), np.inf)
        reach = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        for tree, size, radius in searches:
            large = np.flatnonzero(sizes > SLACK * size)
            gaps = np.maximum(tree.query(centres[large])[0] - reach[large] - radius, 0)
            result[large] = np.minimum(result[large], size + _GRADING * gaps)
        return result

    return wanted


class Refined(NamedTuple):
    mesh: MeshData
    #: Each vertex as it lies in the old mesh, before any was moved onto a curve.
    origins: np.ndarray


def refined(mesh: MeshData, wanted: SizeField, most_vertices: float = math.inf) -> MeshData:
    return bisect(mesh, wanted, most_vertices).mesh


def bisect(
    mesh: MeshData,
    wanted: SizeField,
    most_vertices: float = math.inf,
    projection: Projection | None = None,
) -> Refined:
    """Each new cell comes from one old cell, and a group keeps what it covers. If no cell is too
    large, the result has `mesh` itself."""
    limits, origins = _edge_limits(mesh.points[mesh.cells], wanted), mesh.points

    def state() -> str:
        return f"{len(limits):,} cells, of which {np.isfinite(limits).sum():,} are too large"

    with progress("Refining the mesh", state=state):
        while np.isfinite(limits).any():
            patch, result = _one_pass(mesh, limits, most_vertices)
            fine = patch.put_back(result)
            require_within(len(fine.points), most_vertices)
            if mesh.curves or projection:
                fine, edges = on_curves(mesh, fine, patch.edges, projection)
                origins = np.vstack([origins, origins[edges].mean(axis=1)])
            else:
                origins = fine.points
            mesh, new_cells = fine, fine.cells[-len(result.cells) :]
            limits = np.append(limits[~patch.chosen], _edge_limits(mesh.points[new_cells], wanted))
    return Refined(mesh, origins)


def _one_pass(mesh: MeshData, limits: np.ndarray, most_vertices: float) -> tuple[Patch, MeshData]:
    """PETSc copies all that it is given, and how far bisection spreads is not known."""
    rings = _RINGS
    while True:
        patch = Patch(mesh, np.isfinite(limits), rings)
        room = most_vertices - len(mesh.points)
        if patch.fits(result := _bisected(patch.mesh, limits[patch.chosen], room)):
            return patch, result
        rings *= 3


def _edge_limits(corners: np.ndarray, wanted: SizeField) -> np.ndarray:
    """The longest edge that each cell may keep, which is infinite if it is small enough."""
    sizes = simplex_sizes(corners)
    goals = wanted(corners, sizes)
    return np.where(sizes > SLACK * goals, _LONGEST_EDGE[corners.shape[2]] * goals, np.inf)


def _bisected(mesh: MeshData, limits: np.ndarray, most_added: float) -> MeshData:
    """Splits the edges over their cells' limits, and at least the longest."""
    groups = dict(enumerate(mesh.boundaries.values())), dict(enumerate(mesh.regions.values()))
    plex = labelled_plex(_longest_edges_first(mesh), *groups, MPI.COMM_SELF)
    skeleton, is_large = skeleton_of(plex), np.isfinite(limits)
    edges = skeleton.edges_of_cells[is_large]
    ends = mesh.points[skeleton.vertices[1][edges]]
    lengths = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2)
    limits = np.minimum(lengths.max(axis=1), limits[is_large])
    edges = distinct(edges[lengths >= limits[:, None]])
    require_within(len(edges), most_added)
    require_few_enough(len(mesh.cells) + len(edges) * mesh.shape.dimension)
    plex = _split(plex, edges)

    skeleton = skeleton_of(plex)
    points = plex.getCoordinatesLocal().array_r.reshape(-1, mesh.shape.dimension).copy()
    boundaries, regions = groups_of(plex, skeleton)
    plex.destroy()
    return MeshData(
        points,
        mesh.cell_type,
        skeleton.vertices[-1],
        {group: boundaries.get(Group(str(i)), []) for i, group in enumerate(mesh.boundaries)},
        {g: regions.get(Group(str(i)), np.empty(0, int)) for i, g in enumerate(mesh.regions)},
    )


def _longest_edges_first(mesh: MeshData) -> MeshData:
    """PETSc's time grows with the number of ways in which it cuts cells. This leaves fewer."""
    corners = mesh.points[mesh.cells]
    lengths = np.sort(np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3), axis=2)
    order = np.lexsort(np.moveaxis(-lengths, 2, 0))
    return replace(mesh, cells=np.take_along_axis(mesh.cells, order, axis=1))


def _split(plex: PETSc.DMPlex, edges: np.ndarray) -> PETSc.DMPlex:
    """PETSc splits further edges until the mesh conforms. `plex` is used up."""
    label = PETSc.DMLabel().create("edges", PETSc.COMM_SELF)
    mark(label, _DM_ADAPT_REFINE, edges + plex.getDepthStratum(1)[0])
    transform = PETSc.DMPlexTransform().create(PETSc.COMM_SELF)
    transform.setType("refine_sbr")
    transform.setDM(plex)
    transform.setActive(label)
    transform.setUp()
    result = transform.apply(plex)
    transform.destroy()
    plex.destroy()
    return result
