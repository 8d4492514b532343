"""Where a block has changed since a preconditioner was built from it."""

from typing import Self

import numpy as np
from firedrake.petsc import PETSc

#: A row has changed once its diagonal entry has by this factor.
_CHANGE = 1.5


class Diagonal:
    """The sizes of a block's diagonal entries, as they are now."""

    def __init__(self, block: PETSc.Mat) -> None:
        vector, self._comm = block.getDiagonal(), block.comm.tompi4py()
        self._sizes = np.abs(vector.array_r)
        vector.destroy()

    def has_drifted_from(self, old: Self) -> bool:
        """On any rank. This is collective."""
        return self._comm.allreduce(bool(self.drift_from(old).any())) > 0

    def drift_from(self, old: Self) -> np.ndarray:
        """Which of this rank's rows have changed."""
        return (self._sizes > _CHANGE * old._sizes) | (old._sizes > _CHANGE * self._sizes)
