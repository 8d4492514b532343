"""A subproblem whose preconditioner is kept for as long as it serves."""

import math

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.blocks.iteration import Reason, Step
from firedrake_pfspin.solvers.blocks.subproblem import Subproblem


class LaggedSubproblem(Subproblem):
    """The PC is built from a copy of the block, so PETSc rebuilds it only when that is renewed.

    It is renewed once the solves have taken `patience` Krylov iterations more, in sum, than when
    it was new. Counts, unlike timings, keep a run repeatable.
    """

    patience = 0
    #: Full Newton steps find a penalty's active set sooner, but may raise the energy.
    takes_full_steps = False
    _wasted = math.inf
    _iterations_when_new: int | None = None

    def newton_step(self) -> Step:
        if not self.takes_full_steps:
            return super().newton_step()
        direction = self._descent_direction()
        if direction is None:
            return Step(reason=Reason.DIVERGED_LINEAR_SOLVE)
        self.problem.move(self.problem.x[self.problem.slices[self.block]] + direction, self.block)
        return Step()

    def update_preconditioner(self) -> None:
        if self._wasted >= self.patience:
            self._renew(self._source())

    def _source(self) -> PETSc.Mat:
        return self.problem.jacobian(self.block, self.block, self._has_own_pmat)

    def _create_pmat(self) -> PETSc.Mat:
        return self._source().duplicate()

    def _renew(self, source: PETSc.Mat) -> None:
        source.copy(self._operators[1], PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._wasted, self._iterations_when_new = 0, None

    def _is_usable(self, direction: np.ndarray) -> bool:
        iterations = self.linear.ksp.getIterationNumber()
        if self._iterations_when_new is None:
            self._iterations_when_new = iterations
        self._wasted += max(iterations - self._iterations_when_new, 0)
        return super()._is_usable(direction)

    def _shift_diagonal(self, shift: float) -> None:
        super()._shift_diagonal(shift)
        if not self._has_own_pmat:
            self._renew(self._operators[0])
