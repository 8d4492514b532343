"""The linear solver of one block."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np
from firedrake import dmhooks
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers._firedrake import SolveContext
from firedrake_pfspin.solvers.counts import IterationCounts
from firedrake_pfspin.solvers.options import FACTORISATIONS, BlockOptions

#: These need nothing but the matrix, which saves splitting Firedrake's context.
_ALGEBRAIC = (*FACTORISATIONS, "hypre", "gamg", "icc", "ilu", "jacobi", "sor", "none")


class LinearBlock:
    """A block's KSP, on NumPy arrays, with its iterations counted."""

    def __init__(
        self, ksp: PETSc.KSP, block: int, layout: PETSc.Vec, counts: IterationCounts
    ) -> None:
        self.ksp = ksp
        self._block, self._counts = block, counts
        self._rhs, self._solution = layout.duplicate(), layout.duplicate()

    def solve(self, rhs: np.ndarray, rtol: float | None = None) -> np.ndarray:
        """Solve to the KSP's own tolerances, or else to `rtol` alone."""
        self._rhs.array[:] = rhs
        tolerances = self.ksp.getTolerances()
        if rtol is not None:
            self.ksp.setTolerances(rtol=rtol, atol=0.0)
        self.ksp.solve(self._rhs, self._solution)
        self.ksp.setTolerances(*tolerances)
        self._counts.block_linear[self._block] += self.ksp.getIterationNumber()
        return self._solution.array_r.copy()

    def precondition(self, rhs: np.ndarray) -> np.ndarray:
        self._rhs.array[:] = rhs
        self.ksp.getPC().apply(self._rhs, self._solution)
        self._counts.block_linear[self._block] += 1
        return self._solution.array_r.copy()

    @property
    def failed(self) -> bool:
        return self.ksp.getConvergedReason() < 0


class BlockForms:
    """Lends a block's forms and mesh hierarchy to the PCs that ask Firedrake for them."""

    def __init__(self, context: SolveContext, fields: tuple[int, ...], options: BlockOptions):
        self.dm: PETSc.DM | None = None
        if options.values["pc_type"] not in _ALGEBRAIC:
            self.dm, self._context = context.split(fields)

    def attached(self) -> AbstractContextManager[None]:
        if self.dm is None:
            return nullcontext()
        return dmhooks.add_hooks(self.dm, self, appctx=self._context)
