"""What a test's gauges and load cells would read."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import ufl
from firedrake import DirichletBC, Function, PointEvaluator, assemble
from pyadjoint import no_annotations, stop_annotating

from firedrake_pfspin._backend.forms import sub_block
from firedrake_pfspin.assembly.checked import vector_assembler
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.energy_release import j_integral


class Probe:
    """Make one by a class method, and call it after a solve. It gives every rank the same number.

    A reading is a plain number, which ``firedrake.adjoint`` does not tape.
    A `direction` is 0, 1 or 2, for x, y or z. `u` is a Function, such as ``z.subfunctions[0]``.
    """

    def __init__(self, read: Callable[[], float]) -> None:
        self._read = read

    def __call__(self) -> float:
        with stop_annotating():
            return float(self._read())

    @classmethod
    def displacement(cls, u: Function, at: Sequence[float], direction: int) -> Self:
        """At any point of the mesh."""
        values = _at_points(u, [at], direction)
        return cls(lambda: values()[0])

    @classmethod
    def opening(
        cls, u: Function, start: Sequence[float], end: Sequence[float], direction: int
    ) -> Self:
        """How much further apart two points have moved in this direction, in either order."""
        values = _at_points(u, [start, end], direction)
        sign = -1 if end[direction] < start[direction] else 1
        return cls(lambda: sign * np.diff(values())[0])

    @classmethod
    @no_annotations
    def reaction(cls, residual: ufl.Form, bc: DirichletBC, direction: int) -> Self:
        """The force that a condition puts on the body. `residual` is your form F, which is the
        derivative of the energy, or the inner forces less the outer ones."""
        space = residual.arguments()[0].function_space()
        held = bc.function_space()
        field = (held if held.component is None else held.parent).index or 0
        is_free = Function(space).assign(1)
        bc.zero(is_free)
        marks = is_free.subfunctions[field]
        _require_direction(marks, direction)
        if held.component not in (None, direction):
            raise InputError(f"The condition holds direction {held.component}, not {direction}.")
        is_held = marks.dat.data_ro[:, direction] == 0
        forces = vector_assembler(sub_block(residual, (field,)), None)
        shape = marks.dat.data_ro.shape
        return cls(lambda: space.comm.allreduce(forces().reshape(shape)[is_held, direction].sum()))

    @classmethod
    def j_integral(
        cls, energy: ufl.Form, direction: int | Sequence[float], boundary: Any = None, **ring: Any
    ) -> Self:
        """The energy release rate. The arguments are those of `fracture.j_integral`."""
        form = j_integral(energy, direction, boundary, **ring)
        return cls(lambda: assemble(form))


@no_annotations
def _at_points(
    u: Function, points: Sequence[Sequence[float]], direction: int
) -> Callable[[], np.ndarray]:
    _require_direction(u, direction)
    mesh = u.function_space().mesh()
    if any(np.shape(point) != (mesh.geometric_dimension,) for point in points):
        raise InputError(f"A probe's point needs {mesh.geometric_dimension} coordinates.")
    evaluator = PointEvaluator(mesh, np.array(points, float), missing_points_behaviour="ignore")
    for point, found in zip(points, evaluator.evaluate(u), strict=True):
        if np.isnan(found).any():
            raise InputError(f"The probe's point {list(point)} is not in the mesh.")
    return lambda: evaluator.evaluate(u)[:, direction]


def _require_direction(u: Function, direction: int) -> None:
    if not isinstance(u, Function) or len(u.subfunctions) > 1 or len(u.ufl_shape) != 1:
        raise InputError("A probe needs a vector Function, such as z.subfunctions[0].")
    if direction not in range(len(u)):
        raise InputError(f"A direction is a number from 0 to {len(u) - 1}, not {direction!r}.")
