"""The plan of steps in time. A leg is the steps between two checks of stability."""

import math
from typing import Any, NamedTuple

from pyadjoint import annotate_tape

from firedrake_pfspin.errors import InputError, UnsupportedError
from firedrake_pfspin.stepping.step import Outcome, Step


class Leg(NamedTuple):
    """Towards the time `until`, in steps that are this `division` of the usual one."""

    until: float
    division: int


class Legs:
    """Up to a time, for a `TimeStepper` or a step that holds one."""

    def __init__(self, step: Step[Any], until: float) -> None:
        if annotate_tape():
            raise UnsupportedError("firedrake.adjoint cannot tape TimeStepper.")
        self._step, self._until, now = step, float(until), step.current.time
        if math.isclose(self._until, now, rel_tol=1e-12):
            self._until = now  # a step of round-off would give the supports any velocity
        elif not now <= self._until < math.inf:
            raise InputError(f"The time is {now:g}, and cannot advance to {self._until:g}.")
        else:
            step.current.require_few_steps(step.current.count_steps(self._until - now))

    @property
    def is_finished(self) -> bool:
        return self._step.current.time >= self._until

    def target(self, cuts: int) -> Leg:
        self._cuts = cuts
        return Leg(self._until, 2**cuts)

    def takes(self, outcome: Outcome) -> bool:
        return not outcome.error

    def can_cut(self, outcome: Outcome) -> bool:
        return self._cuts < self._step.current.most_cuts(outcome.error)
