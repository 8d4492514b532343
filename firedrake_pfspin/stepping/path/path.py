"""The plan of crack control: how far the cracks may grow in each step, and when it ends."""

import math
from dataclasses import dataclass, field

from firedrake_pfspin.stepping.path.crack_step import Growth, Point
from firedrake_pfspin.stepping.step import Outcome

#: A step in which the crack grows may change the load and the force by this share of their peaks.
_LARGEST_CHANGE = 0.05
_FIRST_STRIDE, _LEAST_STRIDE = 2.0**-5, 2.0**-12
#: A specimen is broken once its force is below this share of the peak.
BROKEN = 0.02


@dataclass
class Path:
    """`points` are the steps so far. The next one tries the share `stride` of `growth`."""

    last_load: float
    load_step: float
    growth: float
    broken: float = BROKEN
    max_cuts: int = 5
    points: list[Point] = field(default_factory=list)
    stride: float = 1.0

    @property
    def is_finished(self) -> bool:
        if not self.points:
            return False
        last, peak = self.points[-1], max(abs(point.force) for point in self.points)
        has_cracked = last.fracture_energy > self.points[0].fracture_energy
        is_broken = has_cracked and abs(last.force) < self.broken * peak
        return last.load == self.last_load or is_broken or last.load * self.last_load <= 0

    def target(self, cuts: int) -> Growth:
        self._cuts, self._tried = cuts, max(self.stride / 2**cuts, _LEAST_STRIDE)
        start, energy = self.points[-1] if self.points else None, self._tried * self.growth
        furthest = abs(start.load if start else 0.0) + self.load_step
        if furthest > abs(self.last_load) - 1e-6 * self.load_step:
            furthest = abs(self.last_load)
        return Growth(start, energy, self._guess(energy), math.copysign(furthest, self.last_load))

    def takes(self, outcome: Outcome) -> bool:
        if outcome.error:
            return False
        start, point = outcome.result
        change = self._change(point)
        if change > 1 and self.can_cut(outcome) and self._tried > _LEAST_STRIDE:
            return False
        # Growth sets in gently, or its first step would cut the peak off.
        grown = (point.fracture_energy - start.fracture_energy) / self.growth
        most = min(max(2 * grown, _FIRST_STRIDE), 1.0)
        self.stride = max(min(self._tried / max(change / 0.7, 0.5), most), _LEAST_STRIDE)
        self.points.append(point)
        return True

    def can_cut(self, outcome: Outcome) -> bool:
        return self._cuts < self.max_cuts

    def _guess(self, energy: float) -> float:
        """The size of the load at which the cracks grow by this much."""
        if len(self.points) < 2:
            return math.inf
        before, last = self.points[-2:]
        rise, grown = abs(last.load) - abs(before.load), last[2] - before[2]
        if rise > 0.999 * self.load_step or not grown > 0:
            return math.inf
        return max(abs(last.load) + rise * min(energy / grown, 2), abs(last.load) / 2)

    def _change(self, point: Point) -> float:
        """Relative to what is allowed. A rise is limited by the load step instead."""
        drops = (
            (abs(self.points[-1][i]) - abs(point[i])) / peak
            for i in range(2)
            if (peak := max((abs(each[i]) for each in self.points), default=0.0))
        )
        return max(drops, default=0.0) / _LARGEST_CHANGE
