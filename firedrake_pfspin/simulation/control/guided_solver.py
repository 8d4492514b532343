"""A load step whose jump follows the path that crack control would take."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import ufl
from firedrake import NonlinearVariationalProblem
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin.fracture.material import require_between
from firedrake_pfspin.simulation.control.toughness_factor import ControlledSolver, ToughnessFactor
from firedrake_pfspin.simulation.snapshot import Snapshot
from firedrake_pfspin.solvers.convergence.counts import IterationCounts, iteration_counts

#: A crack that grows twice as far as was meant meets this many times the toughness more.
_FIRMNESS = 2.0
#: A stride that is so many times as long as was meant is taken again.
_LONGEST = 2.0
#: Damage that changes by less than this in a stride is diffuse, and has no path to lose.
_DIFFUSE = 0.25
#: A stride ends when its residual has fallen to this share.
_ROUGHNESS = 0.05


class GuidedSolver(ControlledSolver):
    """A ``NonlinearVariationalSolver`` whose cracks do not depend on the load steps or on rounding.

    A crack that runs has energy to spare, which lets it turn or fork by chance. So a solve goes in
    rough strides, each with the toughness raised until the cracks grow by about `growth` alone.
    That is what a lower load would do. The last stride has the true toughness, so the result solves
    `problem`, and a step with less growth is solved as usual.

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

    def solve(self, bounds: Any = None) -> None:
        """`iteration_counts` then gives the sums over all strides."""
        factor, counts = self._factor, IterationCounts()
        start, length, excess = self.fracture_energy(), self._growth, 0.0
        self._before_stride.take()
        try:
            while True:
                # The toughness stays as it is if the cracks grow by `length`.
                factor.scale = length / _FIRMNESS / (1 + excess)
                factor.target = start + length - excess * factor.scale
                self._solve_stride(bounds, was_rough := excess > 0, counts)
                excess = factor.at(energy := self.fracture_energy())[1]
                is_stopped = (
                    self.snes.getConvergedReason() == PETSc.SNES.ConvergedReason.CONVERGED_USER
                )
                if is_stopped or not (excess or was_rough):
                    return
                is_diffuse, grown = self._largest_change() < _DIFFUSE, energy - start
                if is_diffuse or grown < _LONGEST * length:
                    start, length = energy, 2 * max(length, grown) if is_diffuse else self._growth
                    self._before_stride.take()
                else:
                    self._before_stride.restore()
                    length = self._growth
        finally:
            factor.target, self._all_counts = math.inf, counts

    def _solve_stride(self, bounds: Any, is_rough: bool, counts: IterationCounts) -> None:
        self._all_counts = None
        try:
            with _roughly(self.snes, is_rough):
                super().solve(bounds)
        finally:
            counts._add(iteration_counts(self))

    def _largest_change(self) -> float:
        """Of the phase field, in this stride."""
        pairs = zip(
            self._solution.dat, self._before_stride.copies[0].dat, self._slopes, strict=True
        )
        changes = [np.abs(now.data_ro - old.data_ro).max(initial=0) for now, old, s in pairs if s]
        return self._solution.comm.allreduce(max(changes), MPI.MAX)


@contextmanager
def _roughly(snes: PETSc.SNES, is_rough: bool) -> Iterator[None]:
    rtol = snes.getTolerances()[0]
    snes.setTolerances(rtol=max(rtol, _ROUGHNESS) if is_rough else rtol)
    try:
        yield
    finally:
        snes.setTolerances(rtol=rtol)
