"""An old factor of the whole block, with a new one of the patch where the block has changed."""

import ctypes
from collections.abc import Sequence

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.linear.drift import Drift
from firedrake_pfspin.solvers.linear.factor import Cholesky, Factor

#: The patch reaches this many cells beyond the rows that have changed.
_OVERLAP = 2
#: A larger share of the rows is not patched: a few more Krylov iterations cost less.
_LARGEST = 0.15


class PatchedFactor:
    """A Python PC: it solves on the patch, then everywhere, and on the patch again.

    A moving tip spoils a factor within one iteration, but only near itself. Every rank has both
    factors whole, since a distributed solve is slower on a few ranks. `dense_rows` are those of
    unknowns in the Real space, which would draw every row into a patch.
    """

    def __init__(
        self, library: ctypes.CDLL, kind: type[Factor], dense_rows: Sequence[int] = ()
    ) -> None:
        self._library, self._kind = library, kind
        self._dense_rows = np.array(dense_rows, dtype=PETSc.IntType)
        self._factor: Factor | None = None
        self._patch: _Patch | None = None
        self._gather: PETSc.Scatter | None = None

    @PETSc.Log.EventDecorator("PFSplitFactorise")
    def setUp(self, pc: PETSc.PC) -> None:
        whole = block = pc.getOperators()[1]
        if block.comm.size > 1:
            if self._gather is None:
                self._gather, self._rhs = PETSc.Scatter.toAll(block.createVecRight())
            whole = block.getRedundantMatrix(block.comm.size)
        if self._factor is None:
            self._factor = self._kind(self._library, whole, is_reused=True)
        else:
            self._factor.update(whole)
        self._patch, self._patched_rows = None, 0
        self._factorised = self._patched = Drift(block)

    @PETSc.Log.EventDecorator("PFSplitPatch")
    def follow(self, block: PETSc.Mat) -> bool:
        """Patch the changes in `block`. False means that a new factor would cost less."""
        if self._factor is None or not self._patched.has_changed(block):
            return True
        rows, (size, _) = self._around(self._factorised.changed_rows(block), block), block.getSize()
        if rows.size > size * _LARGEST:
            return True
        self._patched_rows += rows.size
        if self._patched_rows > size:
            return False
        self._patch = _Patch(self._library, self._kind, block, rows) if rows.size else None
        self._patched = Drift(block)
        return True

    def _around(self, rows: np.ndarray, block: PETSc.Mat) -> PETSc.IS:
        for _ in range(_OVERLAP):
            wider = PETSc.IS().createGeneral(np.setdiff1d(rows, self._dense_rows), PETSc.COMM_SELF)
            block.increaseOverlap(wider)
            rows = wider.indices
        return PETSc.IS().createGeneral(np.setdiff1d(rows, self._dense_rows), PETSc.COMM_SELF)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self._factor is not None
        if self._gather is not None:
            self._gather.scatter(x, self._rhs)
            x = self._rhs
        rhs, factor = x.array_r, self._factor
        solution = self._patch.around(factor, rhs) if self._patch else factor.solve(rhs)
        y.array_w[:] = solution[slice(*y.getOwnershipRange())]


class _Patch:
    def __init__(
        self, library: ctypes.CDLL, kind: type[Factor], block: PETSc.Mat, rows: PETSc.IS
    ) -> None:
        every = PETSc.IS().createStride(block.getSize()[1], 0, 1, PETSc.COMM_SELF)
        (self._from_all,) = block.createSubMatrices([rows], [every])
        self._to_all = self._from_all.multTranspose
        if kind is not Cholesky:
            self._to_all = block.createSubMatrices([every], [rows])[0].mult
        (own,) = block.createSubMatrices([rows])
        self._factor = kind(library, own, is_reused=False)
        self._rows = rows.indices.astype(np.intp)
        self._wide, self._narrow = self._from_all.createVecs()

    def around(self, whole: Factor, rhs: np.ndarray) -> np.ndarray:
        local = rhs[self._rows]
        self._narrow.array_w[:] = self._factor.solve(local)
        self._to_all(self._narrow, self._wide)
        self._wide.array_w[:] = solution = whole.solve(rhs - self._wide.array_r)
        self._from_all.mult(self._wide, self._narrow)
        solution[self._rows] += self._factor.solve(local - self._narrow.array_r)
        return solution
