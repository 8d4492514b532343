"""An exact solve on some rows of a block, before and after another preconditioner."""

import ctypes
from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.assembly.entries import owned
from firedrake_pfspin.assembly.probing import product
from firedrake_pfspin.solvers.linear.factor import Factor

Apply = Callable[[PETSc.Vec, PETSc.Vec], None]


def widened(block: PETSc.Mat, is_in: np.ndarray, rings: int, barred: np.ndarray) -> np.ndarray:
    """Add the neighbours' nodes so many times, but never the `barred` rows. This is collective."""
    for _ in range(rings):
        is_in[barred] = False
        # A NaN passes through every stored entry, also through a zero.
        is_in = np.isnan(product(block, np.where(is_in, np.nan, 0.0)))
    size = block.getBlockSize()
    is_in = np.repeat(is_in.reshape(-1, size).any(axis=1), size)
    is_in[barred] = False
    return is_in


class Patch:
    """It keeps its own copy of these rows of `block`, which are whole nodes, on any ranks."""

    def __init__(
        self, library: ctypes.CDLL, block: PETSc.Mat, is_in: np.ndarray, is_definite: bool
    ) -> None:
        self._rows, numbers = np.flatnonzero(is_in), owned(block)
        rows, every = (PETSc.IS().createGeneral(x, block.comm) for x in (numbers[is_in], numbers))
        for each in (rows, every):
            each.setBlockSize(block.getBlockSize())
        self._sets = [(rows, rows), (rows, every), (every, rows)][: 2 if is_definite else 3]
        self._parts = [block.createSubMatrix(*sets) for sets in self._sets]
        self._factor = Factor(library, self._parts[0], is_definite, is_reused=False)
        self._wide, self._narrow = self._parts[1].createVecs()

    def update(self, block: PETSc.Mat) -> None:
        for sets, part in zip(self._sets, self._parts, strict=True):
            block.createSubMatrix(*sets, part)
        self._factor.update(self._parts[0])

    def around(self, whole: Apply, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """The first correction is not added to y: the second would only take it away again."""
        local, (_, from_all, *to_all) = x.array_r[self._rows], self._parts
        self._factor.solve(-local, self._narrow.array_w)
        (to_all[0].multAdd if to_all else from_all.multTransposeAdd)(self._narrow, x, self._wide)
        whole(self._wide, y)
        from_all.mult(y, self._narrow)
        local -= self._narrow.array_r
        self._factor.solve(local, local)
        y.array[self._rows] += local

    def destroy(self) -> None:
        """In parallel, PETSc would keep the memory until its next collection."""
        for each in (*self._parts, *self._sets[1], self._wide, self._narrow):
            each.destroy()
