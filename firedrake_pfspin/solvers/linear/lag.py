"""Keeping a block's preconditioner for as long as it serves."""

import math

from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.linear.drift import Diagonal
from firedrake_pfspin.solvers.linear.patched import Patched


class Lag:
    """The PC is built from a `copy` of the block, so PETSc rebuilds it only when that is renewed.

    It is renewed once the solves have taken `patience` Krylov iterations more, in sum, than when
    it was new. Counts, unlike timings, keep a run repeatable.
    """

    copy: PETSc.Mat

    def __init__(self, patience: float, patched: Patched | None = None) -> None:
        self.patched, self._patience = patched, patience
        self._wasted = math.inf
        self._iterations_when_new: float | None = None

    def follow(self, block: PETSc.Mat) -> None:
        if self._is_outdated(block):
            self.renew(block)

    def renew(self, block: PETSc.Mat) -> None:
        block.copy(self.copy, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._wasted, self._iterations_when_new = 0, None

    def count(self, iterations: int) -> None:
        if self._iterations_when_new is None:
            # After one hard solve, every later one would look cheap.
            self._iterations_when_new = min(iterations, 2 * self._patience)
        self._wasted += max(iterations - self._iterations_when_new, 0)

    def _is_outdated(self, block: PETSc.Mat) -> bool:
        if self._wasted >= self._patience:
            return True
        return self.patched is not None and not self.patched.follow(block)


class DiagonalLag(Lag):
    """Renewed as soon as a row has changed. It is for solves whose tolerances vary, so that
    their iterations do not tell the preconditioner's age."""

    _built: Diagonal | None = None

    def __init__(self) -> None:
        super().__init__(math.inf)

    def renew(self, block: PETSc.Mat) -> None:
        super().renew(block)
        self._built = Diagonal(block)

    def _is_outdated(self, block: PETSc.Mat) -> bool:
        return self._built is None or Diagonal(block).has_drifted_from(self._built)
