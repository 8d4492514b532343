"""The one loop that picks a target, cuts, retries, stops and records."""

import time
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

from firedrake.petsc import PETSc

from firedrake_pfspin.errors import PfspinError
from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.stepping.step import Outcome, Step, Target

T = TypeVar("T")
Aim = TypeVar("Aim", covariant=True)


class Plan(Protocol[Aim]):
    """It picks the targets of a kind of step, and judges what comes of them."""

    @property
    def is_finished(self) -> bool: ...

    def target(self, cuts: int) -> Aim:
        """That of the next step, after so many of its attempts have been turned down."""

    def takes(self, outcome: Outcome) -> bool:
        """Whether the step is to be accepted. If so, the plan moves on."""

    def can_cut(self, outcome: Outcome) -> bool:
        """Whether a step that has failed may be tried again."""


def never() -> bool:
    return False


def drive(
    step: Step[Target],
    plan: Plan[Target],
    record: Callable[[list[Outcome]], T],
    should_stop: Callable[[], bool] = never,
) -> Iterator[T]:
    """Take the plan's steps, and yield for each what `record` has made of its attempts.

    That is called before the state's updates. A stop or an error leaves the last accepted state.
    """
    attempts: list[Outcome] = []
    while not (plan.is_finished or should_stop()):
        attempts.append(outcome := _attempt(step, plan.target(len(attempts))))
        if plan.takes(outcome):
            result, attempts = record(attempts), []
            step.accept()
            yield result
        else:
            step.undo()
            if outcome.error and not (should_stop() or plan.can_cut(outcome)):
                raise outcome.error


def finish(
    step: Step[Target], plan: Plan[Target], should_stop: Callable[[], bool] = never
) -> IterationCounts:
    """Take all of the plan's steps, and count their iterations."""
    return sum(drive(step, plan, counts_of, should_stop), IterationCounts())


def counts_of(attempts: list[Outcome]) -> IterationCounts:
    return sum((outcome.counts for outcome in attempts), IterationCounts())


def _attempt(step: Step[Target], target: Target) -> Outcome:
    start = time.perf_counter()
    try:
        outcome = step.attempt(target)
    except BaseException as error:
        step.undo()
        cause: BaseException | None = error
        while isinstance(cause, PETSc.Error):  # petsc4py wraps what a Python solver raises
            cause = cause.__cause__
        if isinstance(cause, PfspinError):
            raise cause from None
        raise
    outcome.seconds = time.perf_counter() - start
    return outcome
