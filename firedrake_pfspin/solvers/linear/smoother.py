"""Symmetric Gauss-Seidel on each rank's rows, several at once. smoother.c has the loops."""

import ctypes
import weakref

from firedrake.petsc import PETSc

from firedrake_pfspin._backend.native import addresses
from firedrake_pfspin.assembly.entries import stored_values


class Smoother:
    """A Python PC like ``pc_type: sor`` with `sweeps` for ``pc_sor_lits``, but with the rows in
    another order. It serves matrices with the pattern of `matrix`."""

    def __init__(self, library: ctypes.CDLL, matrix: PETSc.Mat, sweeps: int) -> None:
        self._library, self._sweeps = library, sweeps
        starts, columns, _ = matrix.getDiagonalBlock().getValuesCSR()
        handle = library.smoother_create(len(starts) - 1, *addresses(starts, columns))
        self._handle = ctypes.c_void_p(handle)
        if handle:
            weakref.finalize(self, library.smoother_destroy, self._handle)
        if matrix.comm.tompi4py().allreduce(not handle):
            raise MemoryError("The phase field's smoother does not fit into memory.")

    def setUp(self, pc: PETSc.PC) -> None:
        values = stored_values(pc.getOperators()[1].getDiagonalBlock())
        self._library.smoother_update(self._handle, *addresses(values))

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        arrays = x.array_r.ctypes.data, y.array_w.ctypes.data
        self._library.smoother_apply(self._handle, self._sweeps, *arrays)
