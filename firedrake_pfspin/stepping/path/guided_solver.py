"""A load step whose jump follows the path that crack control would take."""

import math
from typing import Any

import numpy as np
import ufl
from firedrake import NonlinearVariationalProblem
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._backend.weak import weakly
from firedrake_pfspin.fracture.material import require_between
from firedrake_pfspin.solvers.convergence.counts import IterationCounts, iteration_counts
from firedrake_pfspin.solvers.convergence.iteration import Reason
from firedrake_pfspin.stepping.path.toughness_factor import ControlledSolver, ToughnessFactor
from firedrake_pfspin.stepping.state import Snapshot

#: A crack that grows twice as far as was meant meets this many times the toughness more.
_FIRMNESS = 2.0
#: A stride that is so many times as long as was meant is taken again.
_OVERRUN = 2.0
#: Damage that changes by less than this in a stride is diffuse, and has no path to lose.
_DIFFUSE = 0.25
#: A stride ends when an iteration adds less than this share of `growth`.
_ROUGHNESS = 0.02
#: A crack keeps its path while it releases no more than this share above what it dissipates.
_SPARE = 0.1
#: A stride is at most so many times as long as the last one, and as `growth`.
_MOST_GAIN, _LONGEST = 2, 16
#: Strides go in circles if so many in a row add no crack. The true toughness then takes over.
_MOST_IDLE = 30


class GuidedSolver(ControlledSolver):
    """A ``NonlinearVariationalSolver`` whose cracks do not depend on the load steps or on rounding.

    A crack that runs has energy to spare, which lets it turn or fork by chance. So a solve goes in
    rough strides, each with the toughness raised until the cracks grow by about `growth` alone.
    That is what a lower load would do. Strides get longer while that toughness hardly changes. The
    last one has the true toughness, so the result solves `problem`, and a step with less growth is
    solved as usual.

    `fracture_energy` is as for `CrackControl.solver`. The energy of one length scale of crack is
    a good `growth`.
    """

    def __init__(
        self,
        problem: NonlinearVariationalProblem,
        fracture_energy: ufl.Form,
        growth: float,
        **keywords: Any,
    ) -> None:
        require_between("growth", growth, 0.0)
        super().__init__(problem, fracture_energy, ToughnessFactor(), **keywords)
        self._all_counts: IterationCounts | None = None
        self._growth, self._before_stride = float(growth), Snapshot([problem.u])
        self._reached = 0.0
        self.snes.setMonitor(weakly(self._end_if_held))

    def solve(self, bounds: Any = None) -> None:
        """`iteration_counts` then gives the sums over all strides."""
        factor, counts, shortest = self._factor, IterationCounts(), self._growth
        start = furthest = self.fracture_energy()
        length, excess, is_steady, idle = shortest, 0.0, False, 0
        self._before_stride.take()
        try:
            while True:
                # The toughness stays as it is if the cracks grow by `length`.
                factor.least = max((1 + excess) / (1 + _SPARE) - 1, 0.0) * is_steady
                factor.scale = length / _FIRMNESS / (1 + excess)
                factor.target = start + length - (excess - factor.least) * factor.scale
                if idle > _MOST_IDLE:
                    factor.target, factor.least = math.inf, 0.0
                self._solve_stride(bounds, counts)
                before, excess = excess, factor.at(energy := self.fracture_energy())[1]
                if not excess or self.snes.getConvergedReason() == Reason.CONVERGED_USER:
                    return
                grown, rise, idle = energy - start, _rise(before, excess), idle + 1
                spare = (1 + max(before, excess)) / (1 + factor.least) - 1
                if self._largest_change() < _DIFFUSE:
                    length, is_steady = 2 * max(length, grown), False
                elif grown < _OVERRUN * length and (length <= shortest or spare < 2 * _SPARE):
                    gain = 1 / max(abs(rise) / (_SPARE / 4), 1 / _MOST_GAIN)
                    length = min(max(gain * length, shortest), _LONGEST * shortest)
                    is_steady = length > shortest or grown > shortest / 2
                else:
                    self._before_stride.restore()
                    length, is_steady = shortest, False
                    continue
                if (start := energy) > furthest + _ROUGHNESS * shortest:
                    furthest, idle = energy, 0
                self._before_stride.take()
        finally:
            factor.target, factor.least, self._all_counts = math.inf, 0.0, counts

    def _solve_stride(self, bounds: Any, counts: IterationCounts) -> None:
        self._all_counts = None
        try:
            super().solve(bounds)
        finally:
            counts._add(iteration_counts(self))

    def _end_if_held(self, snes: PETSc.SNES, iteration: int, residual: float) -> None:
        """A stride that the factor holds back is not the last, and need not converge."""
        if not snes.getConvergedReason():
            before, self._reached = self._reached, self.fracture_energy()
            is_held = iteration > 1 and self._factor.at(self._reached)[1] > 0
            if is_held and abs(self._reached - before) < _ROUGHNESS * self._growth:
                snes.setConvergedReason(Reason.CONVERGED_ITS)

    def _largest_change(self) -> float:
        """Of the phase field, in this stride."""
        pairs = zip(
            self._solution.dat, self._before_stride.copies[0].dat, self._slopes, strict=True
        )
        changes = [np.abs(now.data_ro - old.data_ro).max(initial=0) for now, old, s in pairs if s]
        return self._solution.comm.allreduce(max(changes), MPI.MAX)


def _rise(before: float, after: float) -> float:
    """Of the factor on the toughness, from its two excesses. A small one counts as none."""
    return math.log((1 + max(after, _SPARE / 2)) / (1 + max(before, _SPARE / 2)))
