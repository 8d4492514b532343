"""A step that lets the cracks grow by a set energy, at whatever load that takes."""

import math
from collections.abc import Callable
from typing import NamedTuple

from firedrake_pfspin.stepping.path.toughness_factor import ToughnessFactor
from firedrake_pfspin.stepping.step import Outcome, Step, Wrapper
from firedrake_pfspin.stepping.step_errors import Divergence, Reason

#: A state is accepted if its toughness is the true one to the first tolerance, or to the second
#: where the solver's own tolerance keeps the error from falling.
_TOLERANCE, _NOISE = 2e-5, 1e-3
#: A step takes the growth that it has found, if that is within this share of its goal.
_NEAR_GOAL = 0.25
_MOST_SOLVES = 20


class Point(NamedTuple):
    """On the path of equilibria."""

    load: float
    force: float
    fracture_energy: float


class Growth(NamedTuple):
    """By this `energy`, or by less at the `furthest` load. A first step has no `start`."""

    start: Point | None
    energy: float
    guess: float
    furthest: float


class CrackStep(Wrapper[Growth]):
    """`inner` solves with a `ControlledSolver`. The result is the first and the last `Point`."""

    def __init__(
        self,
        inner: Step[float],
        set_load: Callable[[float], object],
        force: Callable[[], float],
    ) -> None:
        self.inner, self._set_load, self._force = inner, set_load, force
        self._start_load = 0.0

    def attempt(self, target: Growth) -> Outcome:
        start, outcome = target.start, Outcome()
        self._start_load = start.load if start else 0.0
        if start is None:  # relaxing an initial crack's profile is no growth, so it comes first
            self._factor.target, self._factor.pushes = math.inf, False
            start = Point(0.0, 0.0, self._solve(0.0, outcome))
        if not outcome.error:
            outcome.result = start, self._balance(start, target, outcome)
        return outcome

    def undo(self) -> None:
        self._set_load(self._start_load)
        super().undo()

    @property
    def _factor(self) -> ToughnessFactor:
        return self.current.solver.factor

    def _solve(self, load: float, outcome: Outcome) -> float:
        """Returns the fracture energy."""
        self._set_load(load)
        part = self.inner.attempt(load)
        outcome.counts, outcome.error = outcome.counts + part.counts, part.error
        return self.current.solver.fracture_energy()

    def _balance(self, start: Point, growth: Growth, outcome: Outcome) -> Point | None:
        """Find the load at which the toughness factor is 1, by the secant method.

        If one load scales all others and the elasticity is linear, the root of the toughness factor
        is proportional to it, and the first correction is exact.
        """
        factor, sign = self._factor, math.copysign(1, growth.furthest)
        factor.scale, factor.target = growth.energy, start.fracture_energy + growth.energy
        furthest, error, earlier = abs(growth.furthest), math.inf, None
        size, least_size = min(growth.guess, furthest), (furthest - sign * start.load) / 100
        for _ in range(_MOST_SOLVES):
            # At the furthest load, less growth will do.
            factor.pushes = size < furthest
            energy = self._solve(sign * size, outcome)
            if outcome.error:
                return None
            excess = factor.at(energy)[1]
            has_stalled, error = abs(excess) > error / 2, abs(excess)
            if error <= (_NOISE if has_stalled else _TOLERANCE):
                return Point(sign * size, float(self._force()), energy)
            misfit = math.sqrt(1 + excess) - 1
            slope = (1 + misfit) / max(abs(size), least_size)
            if earlier and (secant := (misfit - earlier[1]) / (size - earlier[0])) > slope / 100:
                slope = secant
            is_near = abs(energy - factor.target) < _NEAR_GOAL * factor.scale
            if earlier is None and is_near:
                factor.target = energy
            earlier = (size, misfit) if is_near else None
            size = min(size - misfit / slope, furthest)
        cause = "No load balances the crack's growth."
        outcome.error = Divergence(cause, Reason.DIVERGED_LOCAL_MIN, outcome.counts.nonlinear)
        return None
