"""Steps along the path of equilibria, each of which lets the cracks grow by a set energy."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from firedrake import ConvergenceError

from firedrake_pfspin.stepping.path.toughness_factor import ToughnessFactor

#: A step in which the crack grows may change the load and the force by this share of their peaks.
_LARGEST_CHANGE = 0.05
#: A state is accepted if its toughness is the true one to the first tolerance, or to the second
#: where the solver's own tolerance keeps the error from falling.
_TOLERANCE, _NOISE = 2e-5, 1e-3
#: A step takes the growth that it has found, if that is within this share of its goal.
_NEAR_GOAL = 0.25
_MOST_SOLVES, _FIRST_STRIDE, _LEAST_STRIDE = 20, 2.0**-5, 2.0**-12
#: A specimen is broken once its force is below this share of the peak.
BROKEN = 0.02


class State(NamedTuple):
    load: float
    force: float
    fracture_energy: float


class Stage(Protocol):
    """A problem whose solver has the toughness factor."""

    def set_load(self, load: float) -> None: ...

    def mark(self) -> None:
        """Remember the solution, for `rewind`."""

    def solve(self) -> None: ...

    def rewind(self) -> None: ...

    def fracture_energy(self) -> float: ...

    def force(self) -> float: ...


@dataclass
class Path:
    """`states` are the steps so far. The next one tries the share `stride` of `growth`."""

    factor: ToughnessFactor
    last_load: float
    load_step: float
    growth: float
    broken: float
    max_cuts: int
    states: list[State]
    stride: float = 1.0

    @property
    def is_finished(self) -> bool:
        if not self.states:
            return False
        last, peak = self.states[-1], max(abs(state.force) for state in self.states)
        has_cracked = last.fracture_energy > self.states[0].fracture_energy
        is_broken = has_cracked and abs(last.force) < self.broken * peak
        return last.load == self.last_load or is_broken or last.load * self.last_load <= 0

    def step(self, stage: Stage, should_stop: Callable[[], bool] = lambda: False) -> bool:
        """Returns False if it was told to stop. A failure leaves the last state."""
        stage.mark()
        # Relaxing an initial crack's profile is no growth, so it comes first.
        start = self.states[-1] if self.states else self._at_rest(stage)
        for cuts in range(self.max_cuts + 1):
            try:
                state = self._balance(stage, start)
                change = self._change(state)
                if change <= 1 or cuts == self.max_cuts or self.stride <= _LEAST_STRIDE:
                    break
            except ConvergenceError:
                if cuts == self.max_cuts and not should_stop():
                    stage.rewind()
                    raise
            stage.rewind()
            if should_stop():
                return False
            self.stride = max(self.stride / 2, _LEAST_STRIDE)
        # Growth sets in gently, or its first step would cut the peak off.
        grown = (state.fracture_energy - start.fracture_energy) / self.growth
        most = min(max(2 * grown, _FIRST_STRIDE), 1.0)
        self.stride = max(min(self.stride / max(change / 0.7, 0.5), most), _LEAST_STRIDE)
        self.states.append(state)
        return True

    def _at_rest(self, stage: Stage) -> State:
        self.factor.target, self.factor.pushes = math.inf, False
        stage.set_load(0.0)
        try:
            stage.solve()
        except ConvergenceError:
            stage.rewind()
            raise
        return State(0.0, 0.0, stage.fracture_energy())

    def _balance(self, stage: Stage, start: State) -> State:
        """Find the load at which the toughness factor is 1, by the secant method.

        If one load scales all others and the elasticity is linear, the root of the toughness factor
        is proportional to it, and the first correction is exact.
        """
        factor, sign = self.factor, math.copysign(1, self.last_load)
        factor.scale = self.stride * self.growth
        factor.target = start.fracture_energy + factor.scale
        furthest = sign * start.load + self.load_step
        if furthest > abs(self.last_load) - 1e-6 * self.load_step:
            furthest = abs(self.last_load)
        size, earlier = min(self._guess(furthest), furthest), None
        error = math.inf
        for _ in range(_MOST_SOLVES):
            # At the furthest load, less growth will do.
            factor.pushes = size < furthest
            stage.set_load(sign * size)
            stage.solve()
            energy = stage.fracture_energy()
            excess = factor.at(energy)[1]
            has_stalled, error = abs(excess) > error / 2, abs(excess)
            if error <= (_NOISE if has_stalled else _TOLERANCE):
                return State(sign * size, stage.force(), energy)
            misfit = math.sqrt(1 + excess) - 1
            slope = (1 + misfit) / max(abs(size), self.load_step / 100)
            if earlier and (secant := (misfit - earlier[1]) / (size - earlier[0])) > slope / 100:
                slope = secant
            is_near = abs(energy - factor.target) < _NEAR_GOAL * factor.scale
            if earlier is None and is_near:
                factor.target = energy
            earlier = (size, misfit) if is_near else None
            size = min(size - misfit / slope, furthest)
        raise ConvergenceError("No load balances the crack's growth.")

    def _guess(self, furthest: float) -> float:
        if len(self.states) < 2:
            return furthest
        before, last = self.states[-2:]
        rise, grown = abs(last.load) - abs(before.load), last[2] - before[2]
        if rise > 0.999 * self.load_step or not grown > 0:
            return furthest
        return max(abs(last.load) + rise * min(self.factor.scale / grown, 2), abs(last.load) / 2)

    def _change(self, state: State) -> float:
        """Relative to what is allowed. A rise is limited by the load step instead."""
        if not self.states:
            return 0.0
        drops = (
            (abs(self.states[-1][i]) - abs(state[i])) / peak
            for i in range(2)
            if (peak := max(abs(each[i]) for each in self.states))
        )
        return max(drops, default=0.0) / _LARGEST_CHANGE
