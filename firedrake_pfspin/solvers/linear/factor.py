"""Cholesky and LU factors in single precision, of which each rank has its own part."""

import ctypes
from collections.abc import Sequence

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy import sparse

from firedrake_pfspin.solvers.linear.elimination import NO_ROOM, Elimination, Rows
from firedrake_pfspin.solvers.linear.interface import Interface

#: Relative to the diagonal, tried in turn until the matrix is positive definite. The first keeps
#: the rounding from pushing a piece that has broken off.
_SHIFTS = (1e-10, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0, 1e3)


class Factor:
    """For matrices with the pattern of `matrix`, which has a whole diagonal. It is collective.

    Each rank eliminates its interior. All then factorise the Schur complement on the interface,
    so that a solve needs one sum over the ranks.

    If it `is_definite`, the factors are those of a positive definite matrix, even where the
    symmetric one is not. Otherwise they are LU without pivoting, which suits a matrix whose
    symmetric part is definite, and a saddle whose multipliers have some diagonal.
    """

    def __init__(
        self, library: ctypes.CDLL, matrix: PETSc.Mat, is_definite: bool, is_reused: bool = True
    ) -> None:
        self._comm: MPI.Comm = matrix.comm.tompi4py()
        self._is_definite, sides = is_definite, _sides(matrix, is_definite)
        block, (first, last) = matrix.getBlockSize(), matrix.getOwnershipRange()
        self._diagonals = [_diagonal(side, first) for side in sides]
        self._interface: Interface | None = None
        entries, inner, shared = np.arange(last - first), sides, 0
        if self._comm.size > 1:
            self._interface = interface = Interface(self._comm, sides, first, block)
            entries, inner, shared = (
                interface.interior,
                interface.renumbered(sides),
                len(interface.touched),
            )
            self._outer = Elimination(
                library, interface.pattern, np.arange(interface.size), 0, block, is_definite, False
            )
        pattern = _union(inner, max(len(entries) + shared, 1))
        self._inner = Elimination(library, pattern, entries, shared, block, is_definite, is_reused)
        self._take(sides)

    def update(self, matrix: PETSc.Mat) -> None:
        self._take(_sides(matrix, self._is_definite))

    def solve(self, rhs: np.ndarray, solution: np.ndarray) -> None:
        """The two may be the same array."""
        if self._has_failed:
            solution[:] = np.nan
            return
        self._inner.forward(rhs)
        if (interface := self._interface) is not None:
            shared = np.zeros(interface.size)
            shared[interface.touched] = self._inner.shared
            shared[interface.part] += rhs[interface.own]
            self._comm.Allreduce(MPI.IN_PLACE, shared)
            self._outer.forward(shared)
            self._outer.backward(shared)
            self._inner.shared[:] = shared[interface.touched]
            solution[interface.own] = shared[interface.part]
        self._inner.backward(solution)

    def _take(self, sides: Sequence[Rows]) -> None:
        diagonal = sides[0].values[self._diagonals[0]]
        sizes = np.abs(diagonal)
        largest = self._comm.allreduce(float(sizes.max(initial=0.0)), MPI.MAX)
        if self._is_definite:
            # A node inside a fully broken zone has no stiffness of its own to be relative to.
            sizes = np.maximum(sizes, 1e-12 * largest)
            trials = (diagonal + shift * sizes for shift in _SHIFTS)
        else:
            sizes[sizes == 0] = largest
            trials = (diagonal * (1 + shift) for shift in _SHIFTS[:1])
        for shifted in trials:
            for side, places in zip(sides, self._diagonals, strict=True):
                side.values[places] = shifted
            self._has_failed = not self._factorise(sides, sizes)
            if not self._has_failed:
                return

    def _factorise(self, sides: Sequence[Rows], sizes: np.ndarray) -> bool:
        if (interface := self._interface) is None:
            return self._is_fine(self._inner.factorise(sides, sizes)[0])
        status, added = self._inner.factorise(
            interface.renumbered(sides), sizes[interface.interior]
        )
        if not self._is_fine(status):
            return False
        schur = [interface.schur_complement(sides[0], added)]
        if not self._is_definite:
            schur.append(_transposed(schur[0]))
        sizes = np.concatenate(self._comm.allgather(sizes[interface.own]))
        return self._is_fine(self._outer.factorise(schur, sizes)[0])

    def _is_fine(self, status: int) -> bool:
        statuses = self._comm.allgather(status)
        if NO_ROOM in statuses:
            raise MemoryError("The factor does not fit into memory. Use the preset fast_amg.")
        return not any(statuses)


def _sides(matrix: PETSc.Mat, is_symmetric: bool) -> list[Rows]:
    sides = [Rows(*matrix.getValuesCSR())]
    if not is_symmetric:
        transposed = matrix.transpose(PETSc.Mat())
        sides.append(Rows(*transposed.getValuesCSR()))
        transposed.destroy()
    return sides


def _diagonal(rows: Rows, first: int) -> np.ndarray:
    numbers = np.arange(first, first + len(rows.starts) - 1, dtype=np.int32)
    return np.flatnonzero(rows.columns == np.repeat(numbers, np.diff(rows.starts)))


def _transposed(rows: Rows) -> Rows:
    columns = sparse.csr_matrix(rows[::-1], shape=(len(rows.starts) - 1,) * 2).tocsc()
    return Rows(columns.indptr.astype(np.int32), columns.indices.astype(np.int32), columns.data)


def _union(sides: Sequence[Rows], width: int) -> tuple[np.ndarray, np.ndarray]:
    """The pattern that has the entries of both sides."""
    if len(sides) == 1:
        return sides[0][:2]
    left, right = (
        sparse.csr_matrix((np.ones(len(columns), bool), columns, starts), (len(starts) - 1, width))
        for starts, columns, _ in sides
    )
    links = left + right
    return links.indptr.astype(np.int32), links.indices.astype(np.int32)
