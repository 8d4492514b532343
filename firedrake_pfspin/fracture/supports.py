"""Dirichlet conditions on a point, on a region and on an axis of symmetry."""

from functools import cached_property
from typing import Any

import numpy as np
from firedrake import (
    MAX,
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    VectorFunctionSpace,
    assemble,
    interpolate,
)
from mpi4py import MPI

from firedrake_pfspin._backend.conditions import hold_in_restricted_space
from firedrake_pfspin.errors import InputError


class _NoBoundary(tuple[int, ...]):
    """To Firedrake, which rebuilds a condition from its `sub_domain`, no boundary ids."""

    point: tuple[float, ...]


class PointBC(DirichletBC):
    """``PointBC(V, g, (x, y))`` holds the node of a Lagrange space at that `point`."""

    def __init__(self, V: Any, g: Any, sub_domain: tuple[float, ...]) -> None:
        super().__init__(V, g, ())
        self.sub_domain = _NoBoundary()
        self.point = tuple(map(float, getattr(sub_domain, "point", sub_domain)))
        self.sub_domain.point = self.point
        field = V if V.component is None else V.parent
        positions = node_positions(V)
        self.nodes = self._plain_nodes = self._nodes_at_point(positions)
        # ``restrict=True`` renumbers a field's nodes, but not those of its components.
        self._is_renumbered_component = bool(field.boundary_set) and field is not V
        if field.boundary_set:
            hold_in_restricted_space(V)
            renumbered = np.zeros(len(positions.dat.data_ro_with_halos), dtype=np.int32)
            renumbered[positions.function_space().cell_node_list] = field.cell_node_list
            self.nodes = renumbered[self._plain_nodes]

    def zero(self, r: Function) -> None:
        if self._is_renumbered_component:
            self._set_component(r, 0.0)
        else:
            super().zero(r)

    def apply(self, r: Function, u: Function | None = None) -> None:
        if self._is_renumbered_component and u is None:
            values = Function(self.function_space().collapse()).assign(self.function_arg)
            self._set_component(r, values.dat.data_ro_with_halos[self._plain_nodes])
        else:
            super().apply(r, u)

    def _set_component(self, r: Function, values: Any) -> None:
        space = self.function_space()
        field = r.subfunctions[space.parent.index or 0]
        field.dat.data_with_halos[self.nodes, space.component] = values

    def _nodes_at_point(self, all_positions: Function) -> np.ndarray:
        space, point = self.function_space(), np.array(self.point)
        mesh = space.mesh()
        if len(point) != mesh.geometric_dimension:
            raise InputError(
                f"The point {self.point} needs {mesh.geometric_dimension} coordinates."
            )
        positions = all_positions.dat.data_ro_with_halos.reshape(-1, len(point))
        distances = np.linalg.norm(positions - point, axis=1)
        nearest = mesh.comm.allreduce(distances.min(initial=np.inf), MPI.MIN)
        extent = mesh.comm.allreduce(distances.max(initial=0.0), MPI.MAX)
        if not nearest <= 1e-6 * extent:
            raise InputError(
                f"The mesh has no node at {self.point}; the nearest is {nearest:.3g} away. "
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
        touched = assemble(interpolate(inside, space.collapse(), access=MAX))
        return np.flatnonzero(touched.dat.data_ro_with_halos > 0.5).astype(np.int32)


class AxisBC(DirichletBC):
    """Holds every node at x = 0. Its `sub_domain` is empty."""

    @cached_property
    def nodes(self) -> np.ndarray:
        radii = node_positions(space := self.function_space()).dat.data_ro_with_halos[:, 0]
        largest = space.comm.allreduce(radii.max(initial=0.0), MPI.MAX)
        return np.flatnonzero(radii <= 1e-6 * largest).astype(np.int32)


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
