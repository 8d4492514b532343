"""The equation of motion, M ü + F(u, c) = 0, with all that changes in time."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    NonlinearVariationalProblem,
    NonlinearVariationalSolver,
)

from firedrake_pfspin._backend.context import BLOCKS
from firedrake_pfspin._backend.forms import sub_block
from firedrake_pfspin.assembly.checked import matrix_assembler, vector_assembler
from firedrake_pfspin.assembly.direct import VectorAssembler
from firedrake_pfspin.assembly.entries import MatrixAssembler
from firedrake_pfspin.errors import InputError, UnsupportedError
from firedrake_pfspin.solvers.problem.coupled import CoupledProblem
from firedrake_pfspin.solvers.problem.field_forms import residual_of
from firedrake_pfspin.solvers.problem.followers import data_of
from firedrake_pfspin.solvers.problem.mixed_bounds import MixedBounds
from firedrake_pfspin.stepping.dynamics.boundary_values import BoundaryValues
from firedrake_pfspin.stepping.dynamics.mass import Mass, moving_field
from firedrake_pfspin.stepping.state import State


def flat(function: Function) -> np.ndarray:
    """This rank's values, to be changed. The halo is then updated when it is next read."""
    return function.dat.data.reshape(-1)


class EquationOfMotion:
    """The arguments are those of `TimeStepper`. The field `moving` has the mass, and is `u`."""

    def __init__(
        self,
        problem: NonlinearVariationalProblem,
        mass: ufl.Form,
        t: Constant | Callable[[float], object] | None,
        bounds: Any,
        updates: Mapping[Function, Any],
        loads: ufl.Form | None,
    ) -> None:
        if problem.restrict or not all(isinstance(bc, DirichletBC) for bc in problem.bcs):
            raise UnsupportedError("TimeStepper cannot honour restrict=True, or an EquationBC.")
        self.problem, self.comm, self.fields = problem, problem.u.comm, problem.u.subfunctions
        self.moving, block = moving_field(problem, mass)
        self.u, self.mass = self.fields[self.moving], Mass(block)
        space = self.u.function_space().collapse()
        self.velocity, self.acceleration = (
            Function(space, name=name) for name in ("velocity", "acceleration")
        )
        self.boundary_values = [
            BoundaryValues(problem.bcs, problem.u, field) for field in range(len(self.fields))
        ]
        self.clock, self._tell_time = _clock(t)
        self.bounds, self.read_bounds = _bounds(problem.u, bounds)
        #: The length of the last step, which the implicit scheme needs for the next.
        self.last_step = Constant(0.0)
        self.state = State(problem, lambda: bounds, updates)
        self.state.add(self.velocity, self.acceleration, self.clock, self.last_step)
        self.state.inputs += [form for form in (mass, loads) if form is not None]
        self._loads = self._block_of_loads(loads)

    @property
    def time(self) -> float:
        return self.clock.dat.data_ro.item()

    def set_time(self, time: float) -> None:
        self.clock.dat.data[...] = time
        if self._tell_time is not None:
            self._tell_time(time)

    def apply_boundary_values(self) -> None:
        for field, values in zip(self.fields, self.boundary_values, strict=True):
            flat(field)[values.entries] = values()

    def holding_bounds(self) -> tuple[Function, ...]:
        """They hold all fields but the displacement where they are."""
        pair = tuple(self.problem.u.copy(deepcopy=True) for _ in range(2))
        for side, none in enumerate((-np.inf, np.inf)):
            given = self.bounds[side].subfunctions[self.moving].dat.data_ro if self.bounds else none
            pair[side].subfunctions[self.moving].dat.data[...] = given
        return pair

    def residual(self, field: int) -> VectorAssembler:
        return residual_of(self.problem.F, field, self.problem.form_compiler_parameters)

    def jacobian(self, field: int) -> MatrixAssembler:
        if (form := sub_block(self.problem.J, (field,), (field,))) is None:
            raise UnsupportedError(
                f"The equation of field {field} does not depend on that field, as a constraint's "
                "does not. Use the implicit scheme."
            )
        return matrix_assembler(form, self.problem.form_compiler_parameters)

    def solver_of(
        self, problem: NonlinearVariationalProblem, keywords: Mapping[str, Any]
    ) -> NonlinearVariationalSolver:
        """Of a problem in the same unknowns, which keeps the blocks of separate problems."""
        blocks = {BLOCKS: self.problem.groups} if isinstance(self.problem, CoupledProblem) else {}
        return NonlinearVariationalSolver(problem, appctx=blocks, **keywords)

    @cached_property
    def has_varying_mass(self) -> bool:
        """Whether the steps themselves change it."""
        changing = (self.clock, *self.fields, *self.state.updated)
        return any(one.dat is other.dat for one in self.mass.sources for other in changing)

    @cached_property
    def updates_change_forces(self) -> bool:
        """As ``{u_old: u}`` does for a damping."""
        read = data_of(sub_block(self.problem.F, (self.moving,)))
        return any(data_of(function) & read for function in self.state.updated)

    @cached_property
    def forces(self) -> VectorAssembler:
        """The inner forces less the outer ones."""
        return self.residual(self.moving)

    @cached_property
    def loads(self) -> VectorAssembler | None:
        parameters = self.problem.form_compiler_parameters
        return None if self._loads is None else vector_assembler(self._loads, parameters)

    def _block_of_loads(self, loads: ufl.BaseForm | None) -> ufl.BaseForm | None:
        if loads is None:
            return None
        if isinstance(loads, ufl.BaseForm) and len(loads.arguments()) == 1:
            space = loads.arguments()[0].function_space()
            if len(space) == len(self.fields) > 1:
                return sub_block(loads, (self.moving,))
            if space.ufl_element() == self.u.ufl_element():
                return loads
        raise InputError("loads must be a linear form, such as dot(traction, v) * ds(1).")


def _clock(t: Any) -> tuple[Any, Callable[[float], object] | None]:
    if isinstance(t, Constant | Function) and t.ufl_shape == () and _is_one_number(t):
        return t, None
    if t is None or (callable(t) and not isinstance(t, ufl.core.expr.Expr)):
        return Constant(0.0), t
    raise InputError(f"t must be a scalar Constant, or a function that takes the time, not {t!r}.")


def _is_one_number(holder: Constant | Function) -> bool:
    return isinstance(holder, Constant) or holder.ufl_element().family() == "Real"


def _bounds(
    unknown: Function, bounds: Any
) -> tuple[tuple[Function, Function] | None, Callable[[], None]]:
    """The pair on the unknown's space, and what brings it up to date."""
    is_pair = isinstance(bounds, tuple | list) and [
        isinstance(side, Function) and side.function_space() == unknown.function_space()
        for side in bounds
    ] == [True, True]
    if is_pair or not bounds:
        return (bounds[0], bounds[1]) if is_pair else None, lambda: None
    mixed = MixedBounds(unknown)
    mixed.take(bounds)
    return mixed.pair, mixed.read
