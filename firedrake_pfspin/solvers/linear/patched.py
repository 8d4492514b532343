"""An old factor of the whole block, with a new one of the patch where the block has changed."""

import ctypes

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.linear.drift import Drift
from firedrake_pfspin.solvers.linear.factor import Factor

#: The patch reaches this many cells beyond the rows that have changed.
_OVERLAP = 2
#: A larger share of the rows is not patched: a few more Krylov iterations cost less.
_LARGEST = 0.15


class PatchedCholesky:
    """A Python PC: it solves on the patch, then everywhere, and on the patch again.

    A moving tip spoils a factor within one iteration, but only near itself. Every rank has both
    factors whole, since a distributed solve is slower on a few ranks.
    """

    def __init__(self, library: ctypes.CDLL) -> None:
        self._library = library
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
            self._factor = Factor(self._library, whole, is_reused=True)
        else:
            self._factor.update(whole)
        self._patch, self._patched_rows = None, 0
        self._factorised = self._patched = Drift(block)

    @PETSc.Log.EventDecorator("PFSplitPatch")
    def follow(self, block: PETSc.Mat) -> bool:
        """Patch the changes in `block`. False means that a new factor would cost less."""
        if self._factor is None or not self._patched.has_changed(block):
            return True
        changed, (size, _) = self._factorised.changed_rows(block), block.getSize()
        rows = PETSc.IS().createGeneral(changed, PETSc.COMM_SELF)
        block.increaseOverlap(rows, _OVERLAP)
        rows.sort()
        if rows.size > size * _LARGEST:
            return True
        self._patched_rows += rows.size
        if self._patched_rows > size:
            return False
        self._patch = _Patch(self._library, block, rows) if rows.size else None
        self._patched = Drift(block)
        return True

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self._factor is not None
        if self._gather is not None:
            self._gather.scatter(x, self._rhs)
            x = self._rhs
        rhs, factor = x.array_r, self._factor
        solution = self._patch.around(factor, rhs) if self._patch else factor.solve(rhs)
        y.array_w[:] = solution[slice(*y.getOwnershipRange())]

    applyTranspose = apply


class _Patch:
    def __init__(self, library: ctypes.CDLL, block: PETSc.Mat, rows: PETSc.IS) -> None:
        every = PETSc.IS().createStride(block.getSize()[1], 0, 1, PETSc.COMM_SELF)
        (self._coupling,) = block.createSubMatrices([rows], [every])
        (own,) = block.createSubMatrices([rows])
        self._factor, self._rows = (
            Factor(library, own, is_reused=False),
            rows.indices.astype(np.intp),
        )
        self._wide, self._narrow = self._coupling.createVecs()

    def around(self, whole: Factor, rhs: np.ndarray) -> np.ndarray:
        local = rhs[self._rows]
        self._narrow.array_w[:] = self._factor.solve(local)
        self._coupling.multTranspose(self._narrow, self._wide)
        self._wide.array_w[:] = solution = whole.solve(rhs - self._wide.array_r)
        self._coupling.mult(self._wide, self._narrow)
        solution[self._rows] += self._factor.solve(local - self._narrow.array_r)
        return solution
