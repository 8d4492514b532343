"""From arrays on rank 0 to a Firedrake mesh on all ranks, and back."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from firedrake import Mesh
from mpi4py import MPI

from firedrake_pfspin._backend.data import count_cells, global_nodes
from firedrake_pfspin._backend.progress import progress
from firedrake_pfspin._backend.signals import sigterm_held
from firedrake_pfspin.errors import InputError, UnsupportedError
from firedrake_pfspin.meshes.conversion.plex import (
    groups_of,
    labelled_plex,
    skeleton_of,
    without_sides,
)
from firedrake_pfspin.meshes.data import MeshData, unique_rows
from firedrake_pfspin.meshes.generation.netgen_geometry import curved_cells_of
from firedrake_pfspin.meshes.geometry.curved_cells import CurvedCells

_SIMPLICES = {"triangle": "triangle", "tetrahedron": "tetra"}
#: On rank 0, for the meshes that we have made from a geometry.
_curves: WeakKeyDictionary[Any, CurvedCells | None] = WeakKeyDictionary()


def distribute(
    data: MeshData | None,
    boundaries: Mapping[int, Sequence[np.ndarray]],
    regions: Mapping[int, np.ndarray],
    comm: MPI.Comm,
    **options: Any,
) -> Any:
    """Only rank 0's arrays count. The keys become markers, and `options` go to ``Mesh``.

    A boundary is arrays with a row of vertices for each facet, edge or lone vertex, and a region
    is the numbers of its cells.
    """
    if (cell_count := comm.bcast(data and len(data.cells))) < comm.size:
        raise InputError(f"The mesh has {cell_count} cells, too few for {comm.size} ranks.")
    with sigterm_held(comm), progress(f"Distributing {cell_count:,} cells", comm.rank == 0):
        mesh = Mesh(labelled_plex(data, boundaries, regions, comm), comm=comm, **options)
    _curves[mesh] = data.curves if data else None
    return mesh


def distribute_gathered(data: MeshData | None, comm: MPI.Comm, **options: Any) -> Any:
    """The inverse of `gathered`."""
    boundaries = {int(g.name): parts for g, parts in data.boundaries.items()} if data else {}
    regions = {int(g.name): cells for g, cells in data.regions.items()} if data else {}
    return distribute(data, boundaries, regions, comm, **options)


def gathered(mesh: Any) -> MeshData | None:
    """A Firedrake mesh of simplices as arrays on rank 0. Its groups' names are their markers."""
    _require_plain_simplices(mesh)
    plex, space = mesh.topology_dm, mesh.coordinates.function_space()
    skeleton, owned = skeleton_of(plex), count_cells(mesh)
    # From the plex's numbers to global ones. Firedrake's coordinates may have been moved.
    corners = global_nodes(space)[space.cell_node_list]
    numbers = np.empty(len(skeleton.vertices[0]), dtype=int)
    numbers[mesh.cell_closure[:, : corners.shape[1]] - plex.getDepthStratum(0)[0]] = corners
    cell_numbers = np.full(len(corners), -1)
    first = mesh.comm.exscan(owned) or 0
    cell_numbers[mesh.cell_closure[:owned, -1]] = first + np.arange(owned)

    boundaries, regions = groups_of(plex, skeleton)
    shares = mesh.comm.gather(
        (
            mesh.coordinates.dat.data_ro,
            corners[:owned],
            {group: [numbers[part] for part in parts] for group, parts in boundaries.items()},
            {group: cell_numbers[rows] for group, rows in regions.items()},
        )
    )
    if shares is None:
        return None
    points, cells, every_boundary, every_region = zip(*shares, strict=True)
    vertices = np.concatenate(points)
    return MeshData(
        vertices,
        _SIMPLICES[mesh.ufl_cell().cellname],
        np.concatenate(cells).astype(int),
        {
            group: without_sides([_joined(rows) for rows in zip(*parts, strict=True)])
            for group, parts in _by_group(every_boundary).items()
        },
        {
            group: np.concatenate([part[part >= 0] for part in parts])
            for group, parts in _by_group(every_region).items()
        },
        curves=_curves_of(mesh, vertices),
    )


def _curves_of(mesh: Any, points: np.ndarray) -> CurvedCells | None:
    """Of one of our meshes, or of one that a script has made by ``Mesh(netgen_mesh)``."""
    curves, source = _curves.get(mesh), getattr(mesh, "netgen_mesh", None)
    if source is not None and source.GetGeometry():
        curves = curved_cells_of(source)
    if curves is None or curves.belong_to(points):
        return curves
    warnings.warn(
        "The mesh has been moved off the geometry that it was made from, so its curves stay "
        "polygons when it is refined. Give AdaptiveSolver a projection for them.",
        RuntimeWarning,
        stacklevel=1,
    )
    return None


def _require_plain_simplices(mesh: Any) -> None:
    element = mesh.coordinates.ufl_element()
    if mesh.extruded or mesh.ufl_cell().cellname not in _SIMPLICES:
        raise UnsupportedError(
            "Only triangles and tetrahedra can be refined locally, and this mesh has "
            f"{mesh.ufl_cell().cellname} cells. Start from a mesh of those."
        )
    is_flat = mesh.geometric_dimension == mesh.topological_dimension
    if element.family() != "Lagrange" or element.degree() != 1 or not is_flat:
        raise UnsupportedError("A periodic or curved mesh, or a shell, cannot be refined locally.")


def _by_group(shares: Sequence[Mapping[Any, Any]]) -> dict[Any, list[Any]]:
    parts = defaultdict(list)
    for share in shares:
        for group, part in share.items():
            parts[group].append(part)
    return parts


def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    rows = np.concatenate(parts)
    return rows[unique_rows(rows)[0]]
