"""Giving a block the identity's rows and columns at its constrained entries."""

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.assembly.entries import MatrixAssembler

#: Rows that have stayed for this many assemblies are likely to stay for more.
_LASTING = 3


class HeldRows:
    """PETSc searches the whole matrix for the columns. While the rows stay, so do its finds."""

    def __init__(self, assembler: MatrixAssembler, diagonal: float) -> None:
        self._matrix, self._values, self._diagonal = assembler.matrix, assembler.values, diagonal
        self._repeats = 0
        #: By their numbers on this rank.
        self.rows = np.zeros(0, int)

    def hold(self, rows: np.ndarray, have_changed: bool) -> None:
        """Call this after each assembly. `have_changed` is the same on all ranks."""
        self.rows, self._repeats = rows, 0 if have_changed else self._repeats + 1
        if self._values is None or self._repeats < _LASTING:
            self._ask_petsc()
            return
        if self._repeats == _LASTING:
            saved = self._values.copy()
            self._values.fill(np.inf)
            self._ask_petsc()
            changed = np.flatnonzero(self._values != np.inf)
            self._places = changed, self._values[changed]
            self._values[:] = saved
        self._values[self._places[0]] = self._places[1]

    def _ask_petsc(self) -> None:
        rows = self.rows + self._matrix.getOwnershipRange()[0]
        self._matrix.zeroRowsColumns(rows.astype(PETSc.IntType), self._diagonal)
