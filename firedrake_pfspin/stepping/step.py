"""The one interface of a static solve, a step of crack control and a step in time."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.stepping.state import State

Target = TypeVar("Target")


@dataclass
class Outcome:
    """What came of an attempt."""

    counts: IterationCounts = field(default_factory=IterationCounts)
    #: Why it has failed, if it has.
    error: Exception | None = None
    #: It was stopped by whoever watches it, and can go on from where it stands.
    is_interrupted: bool = False
    #: What a kind of step tells its own plan.
    result: Any = None
    seconds: float = 0.0


class Step(ABC, Generic[Target]):
    """It tries to reach a target, such as a load, and is then accepted or undone."""

    state: State
    #: What it was built from, such as a script's object or a case's specimen.
    setup: Any = None

    @abstractmethod
    def attempt(self, target: Target) -> Outcome:
        """It calls ``state.begin()`` first, so a second attempt starts where the first did."""

    def accept(self) -> None:
        self.state.update()
        self.state.is_open = False

    def undo(self) -> None:
        self.state.undo()

    @property
    def current(self) -> Any:
        """The step that does the work. That of an adaptive mesh is a new one on each mesh."""
        return self

    def watch(self, must_stop: Callable[[PETSc.Vec], bool]) -> None:  # noqa: B027
        """A step with many iterations may ask after each whether it is to be interrupted."""

    def number(self, accepted: int, target: Target) -> int:
        """How far the fields have come with this step, in steps that change them notably."""
        return accepted + 1

    def phase_field(self) -> int | None:
        """Its index among the unknown fields, or None if that is not clear."""
        return len(self.state.problem.u.subfunctions) - 1


class Wrapper(Step[Target]):
    """A step that is made of attempts of another, and has that one's state."""

    inner: Step[Any]

    @property
    def state(self) -> State:  # type: ignore[override]
        return self.inner.state

    @property
    def current(self) -> Any:
        return self.inner.current

    def accept(self) -> None:
        self.inner.accept()

    def undo(self) -> None:
        self.inner.undo()
