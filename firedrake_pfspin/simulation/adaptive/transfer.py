"""Functions from a mesh to a refinement of it, however the two are distributed."""

from typing import Any

import numpy as np
from firedrake import (
    Constant,
    Function,
    FunctionSpace,
    PointEvaluator,
    TensorFunctionSpace,
    assemble,
    interpolate,
)
from mpi4py import MPI

from firedrake_pfspin._firedrake import point_locators
from firedrake_pfspin.assembly.compiling import compiling
from firedrake_pfspin.errors import UnsupportedError
from firedrake_pfspin.simulation.supports import node_positions

_BY_POINT_VALUES = ("Lagrange", "Discontinuous Lagrange", "Quadrature", "Real")
#: A node is looked up this much of the way into one of its cells, and so on its side of a slit.
_INWARDS = 1e-8


def require_transferable(holder: Any) -> None:
    for field in () if isinstance(holder, Constant) else holder.subfunctions:
        family = field.ufl_element().family()
        if not isinstance(field, Function) or family not in _BY_POINT_VALUES:
            raise UnsupportedError(
                f"The {type(holder).__name__} {holder.name()!r} of the family {family} cannot be "
                "carried to a finer mesh. Only CG, DG, Quadrature and Real Functions can."
            )


class Transfer:
    """Firedrake's point evaluation, with one search for all Functions of an element."""

    def __init__(self, old_mesh: Any, new_mesh: Any) -> None:
        self._evaluators: dict[Any, PointEvaluator] = {}
        if not point_locators(old_mesh):
            with compiling(old_mesh.comm):
                old_mesh.locate_cell(np.zeros(old_mesh.geometric_dimension))
        point_locators(new_mesh).update(point_locators(old_mesh))

    def __call__(self, old: Function | Constant, new: Function | Constant) -> None:
        require_transferable(old)
        if isinstance(old, Constant):
            new.assign(old)
            return
        for source, target in zip(old.subfunctions, new.subfunctions, strict=True):
            values = self._values(source, target)
            target.dat.data[...] = values.reshape(-1, *target.dat.data_ro.shape[1:])

    def _values(self, source: Function, target: Function) -> np.ndarray:
        family, (least, most) = source.ufl_element().family(), _range(source)
        if family == "Real":
            return source.dat.data_ro
        if least == most:  # it may be an infinite bound
            return np.full_like(target.dat.data_ro, least)
        evaluator = self._evaluator(source, target)
        if family == "Quadrature":
            return _at_nearest_points(source, evaluator.vom)
        # Between the nodes, a polynomial could take a phase field out of its bounds.
        return np.clip(evaluator.evaluate(source), least, most)

    def _evaluator(self, source: Function, target: Function) -> PointEvaluator:
        element = target.ufl_element()
        scalar = element.sub_elements[0] if element.sub_elements else element
        if scalar not in self._evaluators:
            mesh, points = source.function_space().mesh(), _inner_points(target.function_space())
            self._evaluators[scalar] = PointEvaluator(mesh, points, redundant=False)
        return self._evaluators[scalar]


def _inner_points(space: Any) -> np.ndarray:
    positions, coordinates = node_positions(space), space.mesh().coordinates
    corners = coordinates.dat.data_ro_with_halos[coordinates.function_space().cell_node_list]
    centres = np.empty_like(positions.dat.data_ro_with_halos)
    centres[positions.function_space().cell_node_list] = corners.mean(axis=1)[:, None]
    owned = positions.dat.data_ro
    return owned + _INWARDS * (centres[: len(owned)] - owned)


def _range(field: Function) -> tuple[float, float]:
    values, comm = field.dat.data_ro, field.comm
    return (
        comm.allreduce(float(values.min(initial=np.inf)), MPI.MIN),
        comm.allreduce(float(values.max(initial=-np.inf)), MPI.MAX),
    )


def _at_nearest_points(source: Function, points: Any) -> np.ndarray:
    """Values at quadrature points are all there is. Take the nearest of the cell's own."""
    positions = node_positions(source.function_space())
    wanted = points.coordinates.dat.data_ro
    cells = points.cell_parent_cell_list[: len(wanted)].ravel()
    gaps = positions.dat.data_ro_with_halos[positions.function_space().cell_node_list[cells]]
    nearest = np.linalg.norm(gaps - wanted[:, None], axis=2).argmin(axis=1)
    nodes = source.function_space().cell_node_list[cells, nearest]

    def space(mesh: Any) -> Any:
        shape = source.ufl_shape
        return TensorFunctionSpace(mesh, "DG", 0, shape) if shape else FunctionSpace(mesh, "DG", 0)

    found = Function(space(points))
    found.dat.data[...] = source.dat.data_ro_with_halos[nodes]
    return assemble(interpolate(found, space(points.input_ordering))).dat.data_ro
