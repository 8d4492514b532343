"""Which loads a run visits, and how far it is."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal, Self

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.stepping.step import Outcome

Row = dict[str, float]
MOST_STEPS = 1_000_000


@dataclass(frozen=True)
class Schedule:
    """From 0 to each of `loads` in turn, in the matching number of equal `steps`."""

    loads: tuple[float, ...]
    steps: tuple[int, ...]
    adaptive: bool = True
    max_cuts: int = 5
    stop_below: float = 0.0
    control: Literal["load", "crack"] = "load"
    growth: float | None = None
    guided: bool = True

    def __post_init__(self) -> None:
        if not self.loads or len(self.loads) != len(self.steps):
            raise InputError(
                f"loads and steps need one entry for each stretch of the loading, but have "
                f"{len(self.loads)} and {len(self.steps)}. Is there a decimal comma?"
            )
        if min(self.steps) < 1 or sum(self.steps) > MOST_STEPS:
            raise InputError(
                f"Each stretch needs at least 1 step, and a run takes at most {MOST_STEPS:,}; "
                f"the steps are {list(self.steps)}."
            )
        if not 0 <= self.max_cuts <= 20:
            raise InputError(f"max_cuts must be from 0 to 20, not {self.max_cuts}.")
        if not 0 <= self.stop_below < 1:
            raise InputError(f"stop_below must be 0 or more and below 1, not {self.stop_below}.")
        if self.growth is not None and not (
            self.growth > 0 and (self.control == "crack" or self.guided)
        ):
            raise InputError(
                "growth must be above 0, and has no effect unless control is 'crack', or guided."
            )
        rises = [(end - start) * self.loads[-1] for start, end in pairwise((0.0, *self.loads))]
        if self.control == "crack" and not min(rises) > 0:
            raise InputError(
                f"Crack control finds the loads itself, and cannot unload or hold. The loads must "
                f"move away from 0, but are {list(self.loads)}."
            )

    def load_at(self, position: float) -> float:
        """The load after `position` of the planned steps. A cut step ends at a fraction."""
        for (start, end), steps in zip(pairwise((0.0, *self.loads)), self.steps, strict=True):
            if position <= steps:
                return float(f"{start + (end - start) * position / steps:.14g}")
            position -= steps
        return self.loads[-1]

    def steps_over(self, load: float) -> bool:
        """Whether the loading passes this load without a planned step at it."""
        for (start, end), steps in zip(pairwise((0.0, *self.loads)), self.steps, strict=True):
            if min(start, end) < load < max(start, end):
                position = steps * (load - start) / (end - start)
                if abs(position - round(position)) > 1e-6:
                    return True
        return False

    def with_steps(self, total: int) -> Self:
        """The same loading in `total` steps, shared among the stretches as they are now."""
        if total < len(self.steps):
            changes = [end - start for start, end in pairwise((0.0, *self.loads))]
            if total > 0 and min(changes) < 0 < max(changes):
                raise InputError(f"This load cycle needs at least {len(self.steps)} steps.")
            return replace(self, loads=self.loads[-1:], steps=(total,))
        shares = [total * steps / sum(self.steps) for steps in self.steps]
        counts = [max(1, math.floor(share)) for share in shares]
        while (missing := total - sum(counts)) != 0:
            change = 1 if missing > 0 else -1
            allowed = [i for i, count in enumerate(counts) if count + change >= 1]
            counts[max(allowed, key=lambda i: change * (shares[i] - counts[i]))] += change
        return replace(self, steps=tuple(counts))


@dataclass
class Progress:
    """How far a run is. `position` and `stride` count the schedule's planned steps."""

    position: float = 0.0
    stride: float = 1.0
    rows: list[Row] = field(default_factory=list)


class Scheduled:
    """The plan that visits a schedule's loads. It halves a step that fails, and then doubles."""

    def __init__(self, schedule: Schedule, progress: Progress) -> None:
        self.schedule, self.progress = schedule, progress

    @property
    def is_finished(self) -> bool:
        return self.progress.position >= sum(self.schedule.steps)

    def target(self, cuts: int) -> float:
        """A cut step never passes a planned one."""
        position = self.progress.position
        self._stride = min(self.progress.stride, math.floor(position) + 1 - position) / 2**cuts
        return self.schedule.load_at(position + self._stride)

    def takes(self, outcome: Outcome) -> bool:
        if not outcome.error:
            self.progress.position += self._stride
            self.progress.stride = min(1.0, 2 * self._stride)
        return not outcome.error

    def can_cut(self, outcome: Outcome) -> bool:
        return self._stride > 0.5**self.schedule.max_cuts
