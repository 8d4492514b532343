"""The elimination of some rows of a sparse matrix, on one rank. The C files have the loops."""

import ctypes
import weakref
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firedrake_pfspin._backend.native import addresses

NO_ROOM = -1


class Rows(NamedTuple):
    """Compressed rows, as PETSc gives them."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Elimination:
    """Of these `entries` of `pattern`'s rows, and of a vector. Their columns count the same rows
    from 0, and then `shared` others, which are left. A node is `block` rows."""

    def __init__(
        self,
        library: ctypes.CDLL,
        pattern: Sequence[np.ndarray],
        entries: np.ndarray,
        shared: int,
        block: int,
        is_symmetric: bool,
        is_reused: bool,
    ) -> None:
        self._library, self._entries = library, entries.astype(np.int32)
        sizes = len(entries) + shared, len(entries), block
        arrays = addresses(self._entries, *pattern)
        self._handle = library.analyse(*sizes, *arrays, is_symmetric, is_reused)
        if self._handle:
            weakref.finalize(self, library.destroy, ctypes.c_void_p(self._handle))
        #: The part of a vector that `forward` gives, and that `backward` takes.
        self.shared = np.zeros(shared)
        self._shared_at = self.shared.ctypes.data

    def factorise(self, sides: Sequence[Rows], sizes: np.ndarray) -> tuple[int, np.ndarray]:
        """From the rows, and if it is unsymmetric those of the transpose. Returns a status, which
        is positive if the matrix is not definite, and what is added to the shared rows' block."""
        schur = np.zeros((len(self.shared),) * 2)
        if not self._handle:
            return NO_ROOM, schur
        arrays = addresses(*(array for side in sides for array in side))
        rows = (ctypes.c_void_p * len(arrays))(*arrays)
        handle = ctypes.c_void_p(self._handle)
        return self._library.factorise(handle, rows, *addresses(sizes, schur)), schur

    def forward(self, rhs: np.ndarray) -> None:
        self._library.forward(self._handle, rhs.ctypes.data, self._shared_at)

    def backward(self, solution: np.ndarray) -> None:
        self._library.backward(self._handle, solution.ctypes.data, self._shared_at)
