"""The peak of a force curve: whether a step has passed over it, and when a specimen has broken."""

from collections.abc import Sequence
from typing import NamedTuple

#: The steps find a peak to this share of it.
PEAK_TOLERANCE = 0.004
#: A step whose stiffness is not known beforehand may dissipate this share of what it stores.
_BLIND_DISSIPATION = 0.05
#: A falling curve that keeps to its line within this share of the peak has not risen in between.
_SMOOTH_BEND = 0.02
#: An elastic energy below this share of the largest so far is no yardstick.
_LEAST_ENERGY = 1e-3


class Reading(NamedTuple):
    travel: float
    force: float
    elastic_energy: float
    fracture_energy: float


class Record:
    """What the steps so far tell of the next. Pulling and pressing each have their own peak."""

    def __init__(self, start: Reading, readings: Sequence[Reading] = ()) -> None:
        self.last = self._before = start
        self._most_energy = start.elastic_energy
        #: By whether the travel is positive: the largest force and travel, as sizes.
        self._peaks, self._furthest = {True: 0.0, False: 0.0}, {True: 0.0, False: 0.0}
        for reading in readings:
            self.add(reading)

    def add(self, reading: Reading) -> None:
        self._before, self.last, side = self.last, reading, reading.travel > 0
        self._most_energy = max(self._most_energy, reading.elastic_energy)
        if reading.travel:
            self._peaks[side] = max(self._peaks[side], abs(reading.force))
            self._furthest[side] = max(self._furthest[side], abs(reading.travel))

    def has_fallen_below(self, share: float) -> bool:
        """Unloading lowers the force too, so only the furthest travel so far counts."""
        last, side = self.last, self.last.travel > 0
        is_furthest = abs(last.travel) >= self._furthest[side] > 0
        return is_furthest and abs(last.force) < share * self._peaks[side]

    def may_hide_a_peak(self, new: Reading) -> bool:
        """Whether the force may have been above all that was read, between the last and this.

        Damage only bends the curve down. So it stays below the line of the last step while the
        force sets new records, and else below the secant.
        """
        last, before, side = self.last, self._before, new.travel > 0
        dissipated = new.fracture_energy - last.fracture_energy
        stored = max(new.elastic_energy, _LEAST_ENERGY * self._most_energy)
        if not new.travel or dissipated <= PEAK_TOLERANCE * stored:
            return False
        if not last.travel * new.travel > 0:
            return dissipated > _BLIND_DISSIPATION * stored
        if (way := abs(new.travel) - abs(last.travel)) <= 0:
            return False
        slope, peak = abs(last.force / last.travel), self._peaks[side]
        if (
            before.travel * new.travel >= 0
            and (last_way := abs(last.travel) - abs(before.travel)) > 0
        ):
            chord = (abs(last.force) - abs(before.force)) / last_way
            bend = abs(new.force) - abs(last.force) - chord * way
            if abs(last.force) >= peak:
                slope = chord
            elif chord < 0 and abs(bend) < _SMOOTH_BEND * peak:
                return False
        return abs(last.force) + slope * way > (1 + PEAK_TOLERANCE) * max(peak, abs(new.force))
