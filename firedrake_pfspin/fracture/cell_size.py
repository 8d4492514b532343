"""The width of the row of cells that a crack breaks."""

from typing import Any

import numpy as np
import ufl
from firedrake import Function, FunctionSpace
from pyadjoint import no_annotations

#: A row of triangles is as wide as their heights, which in the mean are this share of that side.
_ROW_OF_SIMPLICES = 0.9


@no_annotations
def cell_widths(mesh: Any) -> Function:
    """For each cell, from the side of the square or cube that it fills, alone or with its like.

    The layers of a solid plate may be far thinner or thicker than its cells are wide. So of a
    solid cell's three extents, the middle one counts.
    """
    dimension, widths = mesh.topological_dimension, Function(FunctionSpace(mesh, "DG", 0))
    share = _ROW_OF_SIMPLICES if mesh.ufl_cell().is_simplex and dimension > 1 else 1
    widths.interpolate(share * abs(ufl.JacobianDeterminant(mesh)) ** (1 / dimension))
    if dimension == 3:
        corners = mesh.coordinates.dat.data_ro_with_halos[_nodes_of_cells(mesh.coordinates)]
        extents = np.linalg.svd(corners - corners.mean(axis=1, keepdims=True), compute_uv=False)
        shares = extents[:, 1] / np.cbrt(extents.prod(axis=1))
        widths.dat.data_with_halos[_nodes_of_cells(widths)[:, 0]] *= shares
    return widths


def _nodes_of_cells(function: Function) -> np.ndarray:
    """With the halo, and with all layers of an extruded mesh."""
    space = function.function_space()
    if not (mesh := space.mesh()).extruded:
        return space.cell_node_list
    layers = np.arange(mesh.layers - 1)[:, None, None] * space.offset
    return (space.cell_node_list + layers).reshape(-1, len(space.offset))
