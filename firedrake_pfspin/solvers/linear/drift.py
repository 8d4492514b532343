"""Where a block has changed since a preconditioner was built from it."""

import numpy as np
from firedrake.petsc import PETSc

#: A row has changed once its diagonal entry has by this factor.
_CHANGE = 1.5


class Drift:
    """Compares a block with the diagonal that it had at first. It is collective."""

    def __init__(self, block: PETSc.Mat) -> None:
        self._vector = block.createVecLeft()
        self._diagonal = self._sizes(block)

    def has_changed(self, block: PETSc.Mat) -> bool:
        return block.comm.tompi4py().allreduce(bool(self.is_changed(block).any())) > 0

    def is_changed(self, block: PETSc.Mat) -> np.ndarray:
        """For each of this rank's rows."""
        old, new = self._diagonal, self._sizes(block)
        return (new > _CHANGE * old) | (old > _CHANGE * new)

    def _sizes(self, block: PETSc.Mat) -> np.ndarray:
        return np.abs(block.getDiagonal(self._vector).array_r)
