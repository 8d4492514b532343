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
            table = np.empty((0, 2))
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
        areas = np.append(0, np.cumsum(np.diff(loads) * (factors[1:] + factors[:-1]) / 2))
        slopes = np.append(np.diff(factors) / np.diff(loads), 0)
        # Plain numbers, since an explicit step asks for a value, and NumPy is slow for one.
        self._starts = loads.tolist()
        self._pieces = [(loads[0].item(), factors[0].item(), 0.0, 0.0)]
        self._pieces += map(tuple, np.column_stack([loads, factors, slopes, areas]).tolist())

    def __call__(self, load: Any) -> Any:
        if not isinstance(load, ufl.core.expr.Expr):
            start, factor, slope, _ = self._pieces[bisect(self._starts, load)]
            return float(factor + slope * (load - start)) if slope else factor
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
        start, factor, slope, area = self._pieces[bisect(self._starts, load)]
        return float(area + (factor + slope * (load - start) / 2) * (load - start))

    def turning_points(self) -> list[float]:
        """The loads at which a rise gives way to a fall, or a fall to a rise, at once."""
        signs = np.sign(np.diff(self._factors))
        return self._loads[1:-1][signs[:-1] * signs[1:] < 0].tolist()
