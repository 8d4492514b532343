"""Where a block has changed since a preconditioner was built from it."""

import numpy as np
from firedrake.petsc import PETSc

#: A row has changed once its diagonal entry has by this factor.
_CHANGE = 1.5


class Drift:
    """Compares a block with the diagonal that it had at first. Both methods are collective."""

    def __init__(self, block: PETSc.Mat) -> None:
        self._diagonal = np.abs(block.getDiagonal().array_r.copy())

    def has_changed(self, block: PETSc.Mat) -> bool:
        return block.comm.tompi4py().allreduce(len(self._own_rows(block))) > 0

    def changed_rows(self, block: PETSc.Mat) -> np.ndarray:
        """Those of all ranks."""
        rows = block.comm.tompi4py().allgather(self._own_rows(block))
        return np.concatenate(rows).astype(PETSc.IntType)

    def _own_rows(self, block: PETSc.Mat) -> np.ndarray:
        old, new = self._diagonal, np.abs(block.getDiagonal().array_r.copy())
        has_changed = (new > _CHANGE * old) | (old > _CHANGE * new)
        return block.getOwnershipRange()[0] + np.flatnonzero(has_changed)
