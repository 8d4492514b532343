"""What a step changes. Undoing it, carrying it to a finer mesh and checkpoints all read this."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any, TypeAlias

import ufl
from firedrake import Constant, Function, NonlinearVariationalProblem

from firedrake_pfspin.assembly.interpolation import interpolator
from firedrake_pfspin.assembly.real import is_real
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.solvers.problem.coupled import CoupledProblem
from firedrake_pfspin.solvers.problem.mixed_bounds import field_of

Holder: TypeAlias = Function | Constant


class Snapshot:
    """It keeps `copies` of some Functions and Constants."""

    def __init__(self, holders: Iterable[Holder] = ()) -> None:
        self.holders: list[Holder] = []
        self.copies: list[Holder] = []
        for holder in holders:
            self.add(holder)

    def add(self, holder: Holder) -> None:
        is_field = isinstance(holder, Function)
        self.holders.append(holder)
        self.copies.append(holder.copy(deepcopy=True) if is_field else Constant(holder.values()))

    def take(self) -> None:
        _copy(self.holders, self.copies)

    def restore(self) -> None:
        _copy(self.copies, self.holders)


class State:
    """The unknown of a `problem`, and whatever is added to it, with the rule that updates that.

    What a coupled problem `follows` is in it from the start, and is updated within each solve.
    `bounds` gives those of the solves, as a script has them at the time.
    """

    def __init__(
        self,
        problem: NonlinearVariationalProblem,
        bounds: Callable[[], Any] = lambda: None,
        updates: Mapping[Function, Any] | None = None,
    ) -> None:
        self.problem, self.bounds = problem, bounds
        #: The unknown and the rest, as they were when the step began.
        self.start, self._others = Snapshot([problem.u]), Snapshot()
        #: Whether a step has begun, and is neither accepted nor undone.
        self.is_open = False
        #: The Functions that `update` changes, with their new values.
        self.updated: dict[Function, Callable[[], Any]] = {}
        forms = problem.F, problem.J, problem.Jp, problem.E
        #: All that a step reads, besides the conditions and the bounds. A script may change it.
        self.inputs = [form for form in forms if isinstance(form, ufl.BaseForm)]
        #: Gives the script's further Functions and Constants that a finer mesh must inherit.
        self.carried: Callable[[], list[Holder]] = list
        if isinstance(problem, CoupledProblem):
            self.add(*problem.followers.functions)
            self.inputs += problem.followers.meanings.values()
        for function, expression in (updates or {}).items():
            self.updated[function] = _rule(problem.u, function, expression)
            self.add(function)
            self.inputs.append(ufl.as_ufl(expression))

    def add(self, *holders: Holder) -> None:
        for holder in holders:
            self._others.add(holder)
        self.inputs += holders

    @property
    def fields(self) -> dict[str, Function]:
        """For a checkpoint: the unknowns by the names of their spaces, and the rest by theirs."""
        unknowns = enumerate(self.problem.u.subfunctions)
        named = {f.function_space().name or f"field_{i}": f for i, f in unknowns}
        named |= {f.name(): f for f in self._others.holders if isinstance(f, Function)}
        return {name: f for name, f in named.items() if not is_real(f.function_space())}

    def begin(self) -> None:
        """Begin a step, or begin it again. The unknown then keeps its value, as a guess."""
        if self.is_open:
            self._others.restore()
        else:
            self.start.take()
            self._others.take()
        self.is_open = True

    def undo(self) -> None:
        self.start.restore()
        self._others.restore()
        self.is_open = False

    def update(self) -> None:
        for function, rule in self.updated.items():
            function.dat.data[...] = rule()().reshape(function.dat.data_ro.shape)

    def snapshot(self) -> Snapshot:
        """To go back over several steps. A finer mesh inherits it, if it is made with the step."""
        snapshot = Snapshot([self.problem.u, *self._others.holders])
        self.inputs += snapshot.copies
        return snapshot


def _rule(unknown: Function, function: Any, expression: Any) -> Callable[[], Any]:
    """It is compiled on first use, since an adaptive run leaves most meshes within a step."""
    if not isinstance(function, Function) or len(function.subfunctions) > 1:
        raise InputError(
            f"A key of updates must be a Function of one field, such as z.subfunctions[1], not "
            f"{function!r}."
        )
    if field_of(unknown, function) is not None:
        raise InputError(f"The Function {function.name()!r} is an unknown, so it takes no update.")
    if (shape := ufl.as_ufl(expression).ufl_shape) != function.ufl_shape:
        raise InputError(
            f"The Function {function.name()!r} has the shape {function.ufl_shape}, and its update "
            f"has {shape}."
        )
    return cache(lambda: interpolator(expression, function.function_space().collapse()))


def _copy(sources: list[Holder], targets: list[Holder]) -> None:
    for source, target in zip(sources, targets, strict=True):
        for old, new in zip(source.dat, target.dat, strict=True):
            new.data_wo[...] = old.data_ro
