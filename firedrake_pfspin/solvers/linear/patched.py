"""An old preconditioner of a whole block, with a new factor of the rows that it serves badly."""

import ctypes
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.linear.drift import Diagonal
from firedrake_pfspin.solvers.linear.factor import Factor
from firedrake_pfspin.solvers.linear.patch import Patch, widened

#: In cells: how far the changes may spread before a patch is laid anew, and its reach beyond that.
_RESERVE, _OVERLAP = 2, 2
#: A larger share of the rows is not patched: a few more Krylov iterations cost less.
_LARGEST = 0.15


class Patched(ABC):
    """A Python PC: it solves on the patch, then everywhere, and on the patch again.

    A moving tip spoils a preconditioner within one iteration, but only near itself.
    """

    _library: ctypes.CDLL
    _is_definite: bool
    _patch: Patch | None = None
    _built: Diagonal | None = None
    _patched: Diagonal
    #: Those of unknowns in the Real space, which would draw every row into a patch.
    _dense_rows = np.zeros(0, int)

    @PETSc.Log.EventDecorator("PFSplitPatch")
    def follow(self, block: PETSc.Mat) -> bool:
        """Patch the changes in `block`. False means that a new preconditioner would cost less."""
        if self._built is None or not (diagonal := Diagonal(block)).has_drifted_from(self._patched):
            return True
        is_changed, (size, _) = diagonal.drift_from(self._built), block.getSize()
        is_changed[self._dense_rows] = False
        # A patch serves until the changes leave its core.
        if self._patch is not None and not _count(block, is_changed & ~self._core):
            self._patch.update(block)
        else:
            changes = widened(block, is_changed, _RESERVE, self._dense_rows) & ~self._lasting
            if _count(block, changes) > size * _LARGEST:
                return True
            self._patch_up(block, changes | self._lasting)
        self._patched = diagonal
        self._patched_rows += _count(block, self._core & ~self._lasting)
        return self._patched_rows <= size

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self._patch is None:
            self._apply_whole(x, y)
        else:
            self._patch.around(self._apply_whole, x, y)

    def _start_from(self, block: PETSc.Mat, lasting: np.ndarray) -> None:
        """The `lasting` rows are those that even the new preconditioner serves badly."""
        self._built = self._patched = Diagonal(block)
        self._patched_rows, self._lasting = 0, lasting
        self._patch_up(block, lasting)

    def _patch_up(self, block: PETSc.Mat, core: np.ndarray) -> None:
        if self._patch is not None:
            self._patch.destroy()
        self._patch, self._core = None, core
        if _count(block, core):
            is_in = widened(block, core.copy(), _OVERLAP, self._dense_rows)
            self._patch = Patch(self._library, block, is_in, self._is_definite)

    @abstractmethod
    def _apply_whole(self, x: PETSc.Vec, y: PETSc.Vec) -> None: ...


class PatchedFactor(Patched):
    """`dense_rows` are numbered within this rank's part."""

    def __init__(
        self, library: ctypes.CDLL, is_definite: bool, dense_rows: Sequence[int] = ()
    ) -> None:
        self._library, self._is_definite = library, is_definite
        self._dense_rows = np.array(dense_rows, dtype=int)
        self._factor: Factor | None = None

    @PETSc.Log.EventDecorator("PFSplitFactorise")
    def setUp(self, pc: PETSc.PC) -> None:
        block = pc.getOperators()[1]
        if self._factor is None:
            self._factor = Factor(self._library, block, self._is_definite)
        else:
            self._factor.update(block)
        self._start_from(block, np.zeros(block.getLocalSize()[0], bool))

    def _apply_whole(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self._factor is not None
        self._factor.solve(x.array_r, y.array_w)


def _count(block: PETSc.Mat, is_in: np.ndarray) -> int:
    return block.comm.tompi4py().allreduce(int(np.count_nonzero(is_in)))
