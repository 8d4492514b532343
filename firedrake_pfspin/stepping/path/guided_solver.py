"""A load step whose jump follows the path that crack control would take."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from firedrake import ConvergenceError
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._backend.context import problem_of_solver
from firedrake_pfspin._backend.weak import weakly
from firedrake_pfspin.fracture.material import require_between
from firedrake_pfspin.solvers.convergence.counts import IterationCounts, iteration_counts
from firedrake_pfspin.solvers.convergence.iteration import Reason
from firedrake_pfspin.stepping.driver import finish
from firedrake_pfspin.stepping.path.controlled_solver import ControlledSolver
from firedrake_pfspin.stepping.path.strides import ROUGHNESS, Strides
from firedrake_pfspin.stepping.path.toughness_factor import ToughnessFactor
from firedrake_pfspin.stepping.state import State
from firedrake_pfspin.stepping.step import Outcome, Step


class GuidedSolver(ControlledSolver):
    """A ``NonlinearVariationalSolver`` whose cracks do not depend on the load steps or on rounding.

    A crack that runs has energy to spare, which lets it turn or fork by chance. So a solve goes in
    rough strides, each with the toughness raised until the cracks grow by about `growth` alone.
    That is what a lower load would do. Strides get longer while that toughness hardly changes. The
    last one has the true toughness, so the result solves `problem`, and a step with less growth is
    solved as usual.

    `problem` and `fracture_energy` are as for `CrackControl.solver`. The energy of one length scale
    of crack is a good `growth`. `iteration_counts` gives the sums over all strides.
    """

    def __init__(
        self, problem: Any, fracture_energy: ufl.Form, growth: float, **keywords: Any
    ) -> None:
        require_between("growth", growth, 0.0)
        super().__init__(problem, fracture_energy, ToughnessFactor(), **keywords)
        self.summed_counts: IterationCounts | None = None
        self._growth, self._reached = float(growth), 0.0
        self._stride = _Stride(State(problem_of_solver(self)), weakly(self._take_a_stride))
        self.snes.setMonitor(weakly(self._end_if_held))

    def _solve_within(self, bounds: Any) -> None:
        self._bounds, self._failure, self.summed_counts = bounds, None, None
        try:
            strides = Strides(self.factor, self._growth, self.fracture_energy())
            self.summed_counts = finish(self._stride, strides)
        finally:
            self.factor.target, self.factor.least = math.inf, 0.0
        if self._failure:
            raise self._failure

    def _take_a_stride(self) -> Outcome:
        """A failure ends the strides where they stand, as it would a plain solve."""
        try:
            super()._solve_within(self._bounds)
        except ConvergenceError as error:
            self._failure = error
        is_over = bool(self._failure) or self.snes.getConvergedReason() == Reason.CONVERGED_USER
        result = self.fracture_energy(), self._largest_change()
        return Outcome(iteration_counts(self), is_interrupted=is_over, result=result)

    def _end_if_held(self, snes: PETSc.SNES, iteration: int, residual: float) -> None:
        """A stride that the factor holds back is not the last, and need not converge."""
        if not snes.getConvergedReason():
            before, self._reached = self._reached, self.fracture_energy()
            is_held = iteration > 1 and self.factor.at(self._reached)[1] > 0
            if is_held and abs(self._reached - before) < ROUGHNESS * self._growth:
                snes.setConvergedReason(Reason.CONVERGED_ITS)

    def _largest_change(self) -> float:
        """Of the phase field, in this stride."""
        (start,) = self._stride.state.start.copies
        pairs = zip(self._solution.dat, start.dat, self._slopes, strict=True)
        changes = [np.abs(now.data_ro - old.data_ro).max(initial=0) for now, old, s in pairs if s]
        return self._solution.comm.allreduce(max(changes), MPI.MAX)


class _Stride(Step[None]):
    def __init__(self, state: State, solve: Callable[[], Outcome]) -> None:
        self.state, self._solve = state, solve

    def attempt(self, target: None) -> Outcome:
        self.state.begin()
        return self._solve()
