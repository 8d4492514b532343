"""Telling when a new crack forms, away from any tip.

Diffuse damage narrows as it grows, and its fastest mode decides where. That mode emerges in sweeps.
A Newton step mixes in others, and can put the crack many length scales from the weakest place.
"""

import math

import numpy as np
from mpi4py import MPI

from firedrake_pfspin.solvers.problem.split_problem import SplitProblem

#: A Newton step that changes the phase fields by no more than this does no harm.
SHORT_STEP = 1 / 16
#: A step moves the nodes that it changes by this share of its largest change.
_MOVED = 0.01
#: At a tip, those nodes range from intact to broken, so their values differ by at least this.
_AT_A_TIP = 0.5
#: From there on, the damage takes about this many sweeps to break a band and narrow it to a crack.
_SWEEPS_TO_FINISH = 8
#: Near a bifurcation, sweeps change the phase fields by less than this, and need hundreds.
_CRAWL = 0.01


class Nucleation:
    """That of one solve."""

    def __init__(self, problem: SplitProblem) -> None:
        self._problem, self._sweeps_due = problem, 0
        self._swept_from: np.ndarray | None = None

    def needs_sweep(self, step: np.ndarray) -> bool:
        """Whether a sweep is to take the place of this Newton step."""
        problem, before = self._problem, self._swept_from
        values, changes = problem.x[problem.damage], np.abs(step[problem.damage])
        self._swept_from = None
        if before is not None and problem.largest(values - before) < _CRAWL:
            return False
        if (largest := problem.largest(changes)) <= SHORT_STEP:
            return False
        if self._range_of(values[changes >= _MOVED * largest]) < _AT_A_TIP:
            self._sweeps_due = _SWEEPS_TO_FINISH
        if not self._sweeps_due:
            return False
        self._swept_from, self._sweeps_due = values, self._sweeps_due - 1
        return True

    def _range_of(self, values: np.ndarray) -> float:
        extremes = np.array([values.max(initial=-math.inf), -values.min(initial=math.inf)])
        self._problem.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        return float(extremes.sum())
