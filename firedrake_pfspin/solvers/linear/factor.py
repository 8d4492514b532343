"""Cholesky and LU factors in single precision, on one rank. The C files have the loops."""

import ctypes
import warnings
import weakref
from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy import sparse

from firedrake_pfspin._firedrake import compile_library

#: Relative to the diagonal, tried in turn until the matrix is positive definite. The first keeps
#: the rounding from pushing a piece that has broken off.
_SHIFTS = (1e-10, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0, 1e3)


def load_library(comm: MPI.Comm) -> ctypes.CDLL | None:
    """For a PETSc with CHOLMOD. None if this installation cannot build it."""
    if PETSc.IntType != np.int32:
        return None
    files = (Path(__file__).with_name(name) for name in ("factor.c", "elimination.c"))
    try:
        library = compile_library("".join(file.read_text() for file in files), comm, "SUITESPARSE")
    except Exception as error:  # PyOP2's own, or that PyOP2 has changed
        warnings.warn(
            "firedrake-pfspin cannot compile against CHOLMOD, whose header files may be missing "
            f"({type(error).__name__}). PETSc's factorisation is used instead, which is slower.",
            RuntimeWarning,
            stacklevel=1,
        )
        return None
    library.analyse.restype = ctypes.c_void_p
    return library


class Factor(ABC):
    """For matrices with the sorted pattern of `matrix`, which has a whole diagonal."""

    def __init__(self, library: ctypes.CDLL, matrix: PETSc.Mat, is_reused: bool) -> None:
        self._library = library
        starts, columns, values = matrix.getValuesCSR()
        self._pattern, count = (starts, columns), len(starts) - 1
        symmetric = self._symmetric_pattern()
        self._handle = ctypes.c_void_p(library.analyse(count, *_addresses(*symmetric), is_reused))
        if not self._handle:
            raise _too_large()
        weakref.finalize(self, library.destroy, self._handle)
        rows = np.repeat(np.arange(count, dtype=np.int32), np.diff(starts))
        self._diagonal = np.flatnonzero(columns == rows)
        self._take(values)

    def update(self, matrix: PETSc.Mat) -> None:
        self._take(matrix.getValuesCSR()[2])

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        if self._has_failed:
            return np.full_like(rhs, np.nan)
        solution = np.empty_like(rhs)
        self._library.solve(self._handle, *_addresses(rhs, solution))
        return solution

    def _take(self, values: np.ndarray) -> None:
        status = self._factorise(values)
        if status < 0:
            raise _too_large()
        self._has_failed = status > 0

    def _symmetric_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        return self._pattern

    @abstractmethod
    def _factorise(self, values: np.ndarray) -> int:
        """Returns CHOLMOD's status."""


class Cholesky(Factor):
    """The factors are those of a positive definite matrix, even if the symmetric one is not."""

    def _factorise(self, values: np.ndarray) -> int:
        arrays = _addresses(*self._pattern, values)
        size = np.abs(diagonal := values[self._diagonal])
        # A node inside a fully broken zone has no stiffness of its own to be relative to.
        size = np.maximum(size, 1e-12 * size.max())
        for shift in _SHIFTS:
            values[self._diagonal] = diagonal + shift * size
            if (status := self._library.factorise(self._handle, *arrays)) <= 0:
                break
        return status


class LU(Factor):
    """Without pivoting, which suits a matrix whose symmetric part is definite, and a saddle whose
    multipliers have some diagonal. A dense row comes last, so the sparse part is bordered by it."""

    def _symmetric_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        starts, columns = self._pattern
        links = sparse.csr_matrix((np.ones(len(columns), bool), columns, starts))
        links += links.T
        return links.indptr.astype(np.int32), links.indices.astype(np.int32)

    def _factorise(self, values: np.ndarray) -> int:
        values[self._diagonal] *= 1 + _SHIFTS[0]
        sizes = np.abs(values[self._diagonal])
        sizes[sizes == 0] = sizes.max()
        return self._library.factorise_lu(self._handle, *_addresses(*self._pattern, values, sizes))


def _addresses(*arrays: np.ndarray) -> list[ctypes.c_void_p]:
    return [ctypes.c_void_p(array.ctypes.data) for array in arrays]


def _too_large() -> MemoryError:
    return MemoryError("The factor does not fit into memory. Use the preset fast_amg.")
