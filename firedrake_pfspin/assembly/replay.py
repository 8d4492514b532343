"""The sum of a form's element matrices on this rank. replay.c does the adding."""

import ctypes
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._firedrake import CompiledLoop, compile_library


class _Tape(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_int64) for name in ("height", "width", "pairs")),
        *((name, ctypes.c_void_p) for name in ("keys", "places", "sums")),
    ]


class LocalSums:
    """A block of this `shape` for each pair of local nodes, `rows` and `columns`, that interact.

    Firedrake's own insertion searches the sparse row for every entry, at several times the cost
    of a low-order kernel.
    """

    def __init__(
        self, loops: Sequence[CompiledLoop], shape: tuple[int, int], comm: MPI.Comm, padding: int
    ) -> None:
        self._loops, self._shape = loops, shape
        self._attach = compile_library(Path(__file__).with_suffix(".c").read_text(), comm).attach
        self._shell = PETSc.Mat().create(PETSc.COMM_SELF)
        self._shell.setSizes((1, 1))
        self._shell.setType(PETSc.Mat.Type.SHELL)
        self._shell.setUp()

        keys = np.empty(self._run().pairs, np.int64)
        self._run(keys=keys)
        pairs, places = np.unique(keys, return_inverse=True)
        self.rows, self.columns = pairs >> 32, pairs & 0xFFFFFFFF
        self._places = places.astype(PETSc.IntType)
        self._sums = np.zeros(len(pairs) * shape[0] * shape[1] + padding)

    def compute(self) -> np.ndarray:
        """The blocks, one after the other, and then the `padding` of zeros."""
        self._sums.fill(0)
        self._run(places=self._places, sums=self._sums)
        return self._sums

    def _run(self, **arrays: np.ndarray) -> _Tape:
        tape = _Tape(*self._shape, **{name: array.ctypes.data for name, array in arrays.items()})
        if error := self._attach(ctypes.c_void_p(self._shell.handle), ctypes.byref(tape)):
            raise PETSc.Error(error)
        for loop in self._loops:
            loop.update_halos()
            loop.run(self._shell.handle)
        return tape
