"""A load's own history."""

from bisect import bisect
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import ufl

from firedrake_pfspin.errors import InputError


class Amplitude:
    """The piecewise linear function through ``[(load, factor), ...]``, held beyond its ends.

    Called with a number, it gives a number. Called with a ``Constant``, it gives an expression
    that follows the Constant, for a form or a ``DirichletBC``.
    """

    def __init__(self, points: Sequence[Sequence[float]]) -> None:
        try:
            table = np.array(points, dtype=float)
        except (ValueError, TypeError):
            table = np.empty(0)
        if table.shape[1:] != (2,) or len(table) < 2 or not np.isfinite(table).all():
            raise InputError("An amplitude needs two or more pairs, as in [[0, 0], [1, 1]].")
        self._loads, self._factors = loads, factors = table.T
        if not (np.diff(loads) > 0).all():
            raise InputError(f"An amplitude's loads must rise, but are {loads.tolist()}.")
        if loads[0] > 0 and factors[0]:
            raise InputError(
                f"The amplitude does not say what comes before the load {loads[0]:g}. Start it "
                f"with [0, 0] to rise from rest, or with [0, {factors[0]:g}] to act at once."
            )
        self._areas = np.append(0, np.cumsum(np.diff(loads) * (factors[1:] + factors[:-1]) / 2))

    def __call__(self, load: Any) -> Any:
        if not isinstance(load, ufl.core.expr.Expr):
            return float(np.interp(load, self._loads, self._factors))
        return float(self._factors[0]) + sum(slope * ramp for slope, ramp, _ in self._ramps(load))

    def integral(self, load: Any) -> Any:
        """From 0 to this number or ``Constant``: the displacement, if this is a velocity."""
        if isinstance(load, ufl.core.expr.Expr):
            parts = (slope * ramp * (since - ramp / 2) for slope, ramp, since in self._ramps(load))
            start = float(self._factors[0]) * (load - float(self._loads[0]))
            return start + sum(parts) - self._area_to(0.0)
        return self._area_to(load) - self._area_to(0.0)

    def _ramps(self, load: Any) -> Iterator[tuple[float, Any, Any]]:
        """Each piece's slope, how much of it the load has passed, and the way since its start."""
        slopes = (np.diff(self._factors) / np.diff(self._loads)).tolist()
        for slope, (start, end) in zip(slopes, pairwise(self._loads.tolist()), strict=True):
            yield slope, ufl.min_value(ufl.max_value(load, start), end) - start, load - start

    def _area_to(self, load: float) -> float:
        """From the first point."""
        last = max(bisect(self._loads, load) - 1, 0)
        mean = (self._factors[last] + self(load)) / 2
        return float(self._areas[last] + mean * (load - self._loads[last]))

    def _turning_points(self) -> list[float]:
        """The loads at which a rise gives way to a fall, or a fall to a rise, at once."""
        signs = np.sign(np.diff(self._factors))
        return self._loads[1:-1][signs[:-1] * signs[1:] < 0].tolist()
