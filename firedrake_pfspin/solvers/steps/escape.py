"""Leaving an equilibrium that sweeps would leave."""

from collections.abc import Callable, Iterable

import numpy as np

from firedrake_pfspin.solvers.convergence.merit import Merit
from firedrake_pfspin.solvers.problem.unknowns import Point

#: The changes of a phase field by which an equilibrium is tested.
NUDGES = (0.02, 0.02 / 16)
#: Without an energy, this many sweeps in a row have to lead further away.
_SWEEPS = 3
_MOST_RETURNS = 4


class Escape:
    """That of one solve. `relax` sweeps, and says False if a block has broken down."""

    def __init__(self, merit: Merit, relax: Callable[[], bool]) -> None:
        self._merit, self._problem, self._relax = merit, merit.problem, relax
        self._left: list[Point] = []
        self._returns = 0
        #: Where the solve is to go on.
        self._way_out: Point | None = None
        #: Plain sweeps that it is to take from there, because Newton steps have led back before.
        self._sweeps_due = 0

    @property
    def is_hopeless(self) -> bool:
        return self._returns > _MOST_RETURNS

    def takes_way_out(self) -> bool:
        """Move to the point that was found last, if that is still to do."""
        point, self._way_out = self._way_out, None
        if point is not None:
            self._problem.return_to(point)
        return point is not None

    def needs_sweep(self) -> bool:
        self._sweeps_due -= 1
        return self._sweeps_due >= 0

    def is_found(self, mode: np.ndarray, lengths: Iterable[float]) -> bool:
        """Look for a way out along the mode, in both directions. The problem stays where it is."""
        problem, equilibrium = self._problem, self._problem.point
        steps = (sign * length * mode for length in lengths for sign in (1, -1))
        is_left = any(self._is_left_by(equilibrium, step) for step in steps)
        self._way_out = problem.point if is_left else None
        problem.return_to(equilibrium)
        if is_left:
            self._returns = sum(self._distance_to(old) < min(NUDGES) for old in self._left)
            self._sweeps_due = 4**self._returns - 1
            self._left.append(equilibrium)
        return is_left

    def _is_left_by(self, equilibrium: Point, step: np.ndarray) -> bool:
        problem = self._problem
        problem.move(equilibrium.x + step)
        # A sweep that has come back gains no more than the solve's error.
        near = problem.largest(step[problem.damage]) / 4
        if not self._relax() or self._distance_to(equilibrium) < near:
            return False
        if self._merit.descends():
            return self._merit.rise(equilibrium) < 0
        for _ in range(_SWEEPS):
            before = self._distance_to(equilibrium)
            if not self._relax() or self._distance_to(equilibrium) <= before:
                return False
        return True

    def _distance_to(self, point: Point) -> float:
        return self._problem.largest((self._problem.x - point.x)[self._problem.damage])
