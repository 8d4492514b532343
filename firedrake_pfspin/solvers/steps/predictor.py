"""A better initial guess for a load step, from the solutions of the steps before it."""

import math
from collections.abc import Iterator

import numpy as np

from firedrake_pfspin.solvers.convergence.merit import Merit

_REMEMBERED = 4


class Predictor:
    """A solver is not told the load. The boundary values stand in for it."""

    def __init__(self, merit: Merit, largest_change: float) -> None:
        self._problem = merit.problem
        self._merit, self._largest_change = merit, largest_change
        self._past: list[np.ndarray] = []

    def remember(self) -> None:
        self._past = [*self._past[1 - _REMEMBERED :], self._problem.x]

    def predict(self) -> None:
        """Move to the guess of least merit, which may be the one that the user gave."""
        problem, start = self._problem, self._problem.point
        if not self._past:
            return
        self._u = u = problem.slices[problem.groups.main]
        self._prescribed = u.start + np.flatnonzero(~problem.unconstrained[u])
        # After the user has gone back to an earlier state, what came later is no guide.
        gaps = problem.norms(*((start.x - old) * problem.unconstrained for old in self._past))
        self._past = self._past[: len(gaps) - int(np.argmin(gaps[::-1]))]
        best = start
        for guess in (*self._scaled(start.x), *self._extrapolated(start.x)):
            change = np.where(problem.unconstrained, guess - start.x, 0.0)
            # A crack that has jumped will not jump again in the same way.
            if problem.largest(change[problem.damage]) <= self._largest_change:
                problem.move(start.x + change)
                if self._merit.rise(best) < 0:
                    best = problem.point
        problem.return_to(best)

    def _scaled(self, x: np.ndarray) -> Iterator[np.ndarray]:
        """The elastic response: the same damage, and u in proportion to its boundary values."""
        problem, last = self._problem, self._past[-1][self._prescribed]
        if size := problem.dot(last, last):
            scaled = x.copy()
            scaled[self._u] *= problem.dot(x[self._prescribed], last) / size
            yield scaled

    def _extrapolated(self, x: np.ndarray) -> Iterator[np.ndarray]:
        """The polynomials through the last two, three and four solutions."""
        if len(self._past) < 2:
            return
        *times, now = self._times([old[self._prescribed] for old in (*self._past, x)])
        for count in range(2, len(times) + 1):
            if np.diff(times[-count:]).min() <= 0:
                return
            weights = _lagrange_weights(times[-count:], now)
            yield np.array(weights) @ np.array(self._past[-count:])

    def _times(self, boundary_values: list[np.ndarray]) -> list[float]:
        """Positions along the last increment; equal steps if the boundary values stood still."""
        before, last = boundary_values[-3:-1]
        times = self._problem.sum([(v - last) @ (last - before) for v in boundary_values])
        return list(times / -times[-3]) if times[-3] else list(map(float, range(len(times))))


def _lagrange_weights(times: list[float], now: float) -> list[float]:
    return [math.prod((now - b) / (a - b) for b in times if b != a) for a in times]
