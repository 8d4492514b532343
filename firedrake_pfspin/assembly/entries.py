"""A sparse matrix as a list of its entries, from which matrices of several fields are stacked."""

import ctypes
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

_PETSC = ctypes.CDLL(PETSc.__file__)


class Entries(NamedTuple):
    """This rank's share, by global numbers. PETSc adds repeats, and skips negative numbers."""

    rows: np.ndarray
    columns: np.ndarray
    values: Callable[[], np.ndarray]


class MatrixAssembler(NamedTuple):
    matrix: PETSc.Mat
    assemble: Callable[[], None]
    #: Their numbers take much memory, and are made only when asked for.
    entries: Callable[[], Entries]
    #: The matrix's own array on this rank, if we have it.
    values: np.ndarray | None = None
    #: From an axis and a mask of this rank's rows or columns, it gets only those right.
    assemble_where: Callable[[int, np.ndarray], None] | None = None


def from_entries(
    entries: Callable[[], Entries], rows: PETSc.Vec, columns: PETSc.Vec
) -> MatrixAssembler:
    """An AIJ matrix with the layouts of these vectors."""
    *places, values = entries()
    matrix = PETSc.Mat().create(rows.comm)
    matrix.setSizes(
        (rows.getSizes(), columns.getSizes()), bsize=(rows.getBlockSize(), columns.getBlockSize())
    )
    matrix.setType(PETSc.Mat.Type.AIJ)
    matrix.setPreallocationCOO(*(numbers.astype(PETSc.IntType) for numbers in places))
    matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
    return MatrixAssembler(
        matrix, lambda: matrix.setValuesCOO(values(), PETSc.InsertMode.INSERT), entries
    )


def from_matrix(matrix: PETSc.Mat, assemble: Callable[[], None]) -> MatrixAssembler:
    def values() -> np.ndarray:
        assemble()
        return matrix.getValuesCSR()[2]

    def entries() -> Entries:
        assemble()
        starts, columns, _ = matrix.getValuesCSR()
        return Entries(np.repeat(owned(matrix), np.diff(starts)), columns, values)

    return MatrixAssembler(matrix, assemble, entries)


def stacked(
    parts: Mapping[tuple[int, int], MatrixAssembler],
    rows: Sequence[PETSc.Vec],
    columns: Sequence[PETSc.Vec],
) -> MatrixAssembler:
    """The matrix whose block (i, j) has the layouts `rows[i]` and `columns[j]`.

    As in a mixed space, each rank has its part of the first field, then of the second, and so on.
    """
    layouts = joined(rows), joined(columns)

    def entries() -> Entries:
        shares = {place: part.entries() for place, part in parts.items()}
        sources = [share.values for share in shares.values()]
        # Held rows need a diagonal entry, which a multiplier does not have.
        diagonal = owned(layouts[0])[: None if layouts[0].size == layouts[1].size else 0]
        zeros = np.zeros(len(diagonal))
        down = [_renumbered(share.rows, rows, i) for (i, _), share in shares.items()]
        across = [_renumbered(share.columns, columns, j) for (_, j), share in shares.items()]
        return Entries(
            np.concatenate([*down, diagonal]),
            np.concatenate([*across, diagonal]),
            lambda: np.concatenate([*(source() for source in sources), zeros]),
        )

    return from_entries(entries, *layouts)


def joined(layouts: Sequence[PETSc.Vec]) -> PETSc.Vec:
    if len(layouts) == 1:
        return layouts[0]
    vector = PETSc.Vec().create(layouts[0].comm)
    vector.setSizes((sum(layout.getLocalSize() for layout in layouts), None))
    return vector.setUp()


def owned(layout: PETSc.Vec | PETSc.Mat) -> np.ndarray:
    return np.arange(*layout.getOwnershipRange(), dtype=PETSc.IntType)


def _renumbered(numbers: np.ndarray, layouts: Sequence[PETSc.Vec], field: int) -> np.ndarray:
    starts = np.array([layout.getOwnershipRanges() for layout in layouts])
    offsets = starts[:field, 1:].sum(axis=0) + starts[field + 1 :, :-1].sum(axis=0)
    ranks = np.searchsorted(starts[field], numbers, side="right") - 1
    return np.where(numbers < 0, -1, numbers + offsets[ranks])


def stored_values(matrix: PETSc.Mat) -> np.ndarray:
    """Those of a sequential AIJ matrix, to be read. petsc4py would copy them, row by row."""
    count, handle = int(matrix.getInfo()["nz_used"]), ctypes.c_void_p(matrix.handle)
    array = ctypes.POINTER(ctypes.c_double)()
    if error := _PETSC.MatSeqAIJGetArrayRead(handle, ctypes.byref(array)):
        raise PETSc.Error(error)
    values = np.ctypeslib.as_array(array, (count,)) if count else np.zeros(0)
    _PETSC.MatSeqAIJRestoreArrayRead(handle, ctypes.byref(array))
    return values
