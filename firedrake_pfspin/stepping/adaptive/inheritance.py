"""What a script has changed since its problem was built, and a finer mesh must inherit."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
import ufl
from firedrake import Constant, DirichletBC
from mpi4py import MPI
from ufl.algorithms import extract_coefficients
from ufl.domain import extract_domains

from firedrake_pfspin._backend.conditions import as_expression, values_of_condition
from firedrake_pfspin._backend.data import whole_data
from firedrake_pfspin._backend.forms import extract_firedrake_constants
from firedrake_pfspin.errors import InputError, UnsupportedError
from firedrake_pfspin.stepping.adaptive.transfer import Transfer, require_transferable
from firedrake_pfspin.stepping.state import State


class Inheritance:
    """The Functions and Constants of a `State`, and those in its inputs, its conditions and its
    bounds. One that was left behind would heal the crack or drop the load."""

    def __init__(self, state: State) -> None:
        problem = state.problem
        self._comm, self._state = problem.u.comm, state
        self.bcs = [bc for bc in problem.bcs if isinstance(bc, DirichletBC)]
        self._values_as_built = [values_of_condition(bc) for bc in self.bcs]
        self._nodes_as_built = [np.array(bc.nodes) for bc in self.bcs]
        # What a property computes at each call follows from the rest.
        pairs = zip(self._named_parts(), self._named_parts(), strict=True)
        self._names_as_built = [one if _is_same(one, other) else None for one, other in pairs]
        expressions = state.inputs + [as_expression(g) for g, _ in self._values_as_built]
        bounds = [h for bound in _sides(state.bounds()) for h in _holders_in(ufl.as_ufl(bound))]
        self._bounds = {id(field.dat) for whole in bounds for field in _fields(whole)}
        wholes = [
            *state.carried(),
            *bounds,
            *(holder for expression in expressions for holder in _holders_in(expression)),
        ]
        # The level carries these itself.
        mesh = problem.u.subfunctions[0].function_space().mesh()
        others = (problem.u, problem.u_restrict, mesh.coordinates)
        taken = {id(field.dat) for whole in others for field in _fields(whole)}
        fields = (field for whole in wholes for field in _fields(whole))
        holders = {id(f.dat): f for f in fields if id(whole_data(f.dat)) not in taken}
        self.holders = list(holders.values())
        self._as_built = [holder.dat.data_ro.copy() for holder in self.holders]

    def require_carriable(self) -> None:
        """Refuse a change that the next `build` would undo in silence."""
        now, before = self._named_parts(), self._names_as_built
        is_kept = (old is None or _is_same(new, old) for new, old in zip(now, before, strict=True))
        if len(now) != len(before) or not all(is_kept):
            raise UnsupportedError(
                "The bounds, or a name in carry, are no longer the objects that build returned, so "
                "a finer mesh would lose them. Make them in build, and change their values, as in "
                "lower.assign(z). Use a Constant for a number that changes."
            )
        nodes = (bc.nodes for bc in self.bcs)
        if not self._comm.allreduce(
            all(map(np.array_equal, nodes, self._nodes_as_built)), MPI.LAND
        ):
            raise UnsupportedError(
                "The nodes of a DirichletBC have changed since build, and a finer mesh would lose "
                "that. Hold them by bounds instead, with the lower one equal to the upper."
            )
        for holder in self._changed():
            require_transferable(holder)

    def _named_parts(self) -> list[Any]:
        return [*self._state.carried(), *_sides(self._state.bounds())]

    def _changed(self) -> list[Any]:
        return [
            holder
            for holder, values in zip(self.holders, self._as_built, strict=True)
            if not self._comm.allreduce(np.array_equal(holder.dat.data_ro, values, True), MPI.LAND)
        ]

    def hand_to(self, new: Self, transfer: Transfer) -> None:
        """`new` is from the same `build`, so its holders come in the same order."""
        changed = set(map(id, self._changed()))
        sources, targets = self.own_holders(new), new.own_holders(self)
        if changed.intersection(map(id, sources)):
            if list(map(_kind, sources)) != list(map(_kind, targets)):
                raise _another_problem()
            for source, target in zip(sources, targets, strict=True):
                if id(source) in changed:
                    transfer(source, target, is_bound=id(source.dat) in self._bounds)
        if len(self.bcs) != len(new.bcs):
            raise _another_problem()
        for old, bc, as_built in zip(self.bcs, new.bcs, self._values_as_built, strict=True):
            given, applied = values_of_condition(old)
            if applied is not as_built[1]:
                bc.set_value(_without_a_mesh(applied if given is as_built[0] else given))

    def own_holders(self, other: Self) -> list[Any]:
        """Those that `build` made, and did not find in the script."""
        shared = set(map(id, other.holders))
        return [holder for holder in self.holders if id(holder) not in shared]


def _sides(bounds: Any) -> list[Any]:
    """Of Firedrake's pair, or of the pairs in a dictionary."""
    pairs = bounds.values() if isinstance(bounds, Mapping) else [bounds or ()]
    return [bound for pair in pairs for bound in pair if bound is not None]


def _holders_in(expression: Any) -> Iterator[Any]:
    yield from extract_coefficients(expression)
    yield from extract_firedrake_constants(expression)


def _fields(holder: Any) -> tuple[Any, ...]:
    return (holder,) if isinstance(holder, Constant) else holder.subfunctions


def _kind(holder: Any) -> Any:
    return holder.ufl_shape if isinstance(holder, Constant) else holder.ufl_element()


def _is_same(one: Any, other: Any) -> bool:
    """A property may make a view or an expression anew, of the same data."""
    if hasattr(one, "dat") and hasattr(other, "dat"):
        return one.dat is other.dat
    return bool(ufl.as_ufl(one) == ufl.as_ufl(other))


def _without_a_mesh(value: Any) -> Any:
    if extract_domains(as_expression(value)):
        raise UnsupportedError(
            "A DirichletBC was set to a value that belongs to the old mesh. Give it its value in "
            "build, and change a Constant or a Function in that."
        )
    return value


def _another_problem() -> InputError:
    return InputError(
        "build must set up the same Functions, Constants and conditions on every mesh, or the "
        "state cannot be carried over."
    )
