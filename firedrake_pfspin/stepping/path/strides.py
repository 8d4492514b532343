"""The plan of a guided jump: the factor on the toughness in each of its strides."""

import math

from firedrake_pfspin.stepping.path.toughness_factor import ToughnessFactor
from firedrake_pfspin.stepping.step import Outcome

#: A crack that grows twice as far as was meant meets this many times the toughness more.
_FIRMNESS = 2.0
#: A stride that is so many times as long as was meant is taken again.
_OVERRUN = 2.0
#: Damage that changes by less than this in a stride is diffuse, and has no path to lose.
_DIFFUSE = 0.25
#: Less than this share of `growth` counts as none.
ROUGHNESS = 0.02
#: A crack keeps its path while it releases no more than this share above what it dissipates.
_SPARE = 0.1
#: A stride is at most so many times as long as the last one, and as `growth`.
_MOST_GAIN, _LONGEST = 2, 16
#: Strides go in circles if so many in a row add no crack. The true toughness then takes over.
_MOST_IDLE = 30


class Strides:
    """From the fracture energy `start`. A stride's result is that energy, and the largest change of
    the phase field."""

    def __init__(self, factor: ToughnessFactor, growth: float, start: float) -> None:
        self._factor, self._shortest, self._start, self._furthest = factor, growth, start, start
        self._length, self._excess, self._is_running, self._idle = growth, 0.0, False, 0
        self.is_finished = False

    def target(self, cuts: int) -> None:
        """The toughness stays as it is if the cracks grow by the stride's length."""
        factor, excess = self._factor, self._excess
        if cuts:
            self._length, self._is_running = self._shortest, False
        factor.least = max((1 + excess) / (1 + _SPARE) - 1, 0.0) * self._is_running
        factor.scale = self._length / _FIRMNESS / (1 + excess)
        factor.target = self._start + self._length - (excess - factor.least) * factor.scale
        if self._idle > _MOST_IDLE:
            factor.target, factor.least = math.inf, 0.0

    def takes(self, outcome: Outcome) -> bool:
        (energy, change), length, shortest = outcome.result, self._length, self._shortest
        before, excess = self._excess, self._factor.at(energy)[1]
        self._excess, self._idle, grown = excess, self._idle + 1, energy - self._start
        spare = (1 + max(before, excess)) / (1 + self._factor.least) - 1
        self.is_finished = outcome.is_interrupted or not excess
        if change < _DIFFUSE or self.is_finished:
            self._length, self._is_running = 2 * max(length, grown), False
        elif grown < _OVERRUN * length and (length <= shortest or spare < 2 * _SPARE):
            gain = 1 / max(abs(_rise(before, excess)) / (_SPARE / 4), 1 / _MOST_GAIN)
            self._length = min(max(gain * length, shortest), _LONGEST * shortest)
            self._is_running = self._length > shortest or grown > shortest / 2
        else:
            return False
        self._start = energy
        if energy > self._furthest + ROUGHNESS * shortest:
            self._furthest, self._idle = energy, 0
        return True

    def can_cut(self, outcome: Outcome) -> bool:
        return False


def _rise(before: float, after: float) -> float:
    """Of the factor on the toughness, from its two excesses. A small one counts as none."""
    return math.log((1 + max(after, _SPARE / 2)) / (1 + max(before, _SPARE / 2)))
