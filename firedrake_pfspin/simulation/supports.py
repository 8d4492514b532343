"""Dirichlet conditions on a point and on a region."""

from functools import cached_property
from typing import Any

import numpy as np
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    VectorFunctionSpace,
    assemble,
    interpolate,
)
from mpi4py import MPI
from pyop2 import op2

from firedrake_pfspin.errors import InputError


class PointBC(DirichletBC):
    """``PointBC(V, g, (x, y))`` holds the node of a Lagrange space at that point.

    The point takes the place of `sub_domain`, because Firedrake rebuilds a condition from that.
    """

    def __init__(self, V: Any, g: Any, sub_domain: tuple[float, ...]) -> None:
        super().__init__(V, g, tuple(map(float, sub_domain)))
        self.nodes = self._nodes_at_point()

    def _nodes_at_point(self) -> np.ndarray:
        space, point = self.function_space(), np.array(self.sub_domain)
        mesh = space.mesh()
        if len(point) != mesh.geometric_dimension:
            raise InputError(
                f"The point {self.sub_domain} needs {mesh.geometric_dimension} coordinates."
            )
        positions = node_positions(space).dat.data_ro_with_halos.reshape(-1, len(point))
        distances = np.linalg.norm(positions - point, axis=1)
        nearest = mesh.comm.allreduce(distances.min(initial=np.inf), MPI.MIN)
        extent = mesh.comm.allreduce(distances.max(initial=0.0), MPI.MAX)
        if not nearest <= 1e-6 * extent:
            raise InputError(
                f"The mesh has no node at {self.sub_domain}; the nearest is {nearest:.3g} away. "
                "Make the point a vertex of the geometry."
            )
        return np.flatnonzero(distances <= nearest + 1e-12 * extent).astype(np.int32)


class RegionBC(DirichletBC):
    """Holds every node of the cells whose marker is `sub_domain`."""

    @cached_property
    def nodes(self) -> np.ndarray:
        space = self.function_space()
        inside = Function(FunctionSpace(space.mesh(), "DG", 0))
        fill_region(inside, self.sub_domain[0], 1.0)
        # A reduction, because a rank may own a node without seeing the marked cell.
        touched = assemble(interpolate(inside, space.collapse(), access=op2.MAX))
        return np.flatnonzero(touched.dat.data_ro_with_halos > 0.5).astype(np.int32)


def fill_region(field: Function, marker: int, value: float) -> None:
    """Set a field of one value per cell in the marked cells."""
    space = field.function_space()
    field.dat.data_with_halos[space.cell_node_list[space.mesh().cell_subset(marker).indices]] = (
        value
    )


def node_positions(space: Any) -> Function:
    """The coordinates of the nodes of a scalar or vector space, in the space's own order."""
    element = space.ufl_element()
    scalar = element.sub_elements[0] if element.sub_elements else element
    positions = Function(VectorFunctionSpace(space.mesh(), scalar))
    return positions.interpolate(SpatialCoordinate(space.mesh()))
