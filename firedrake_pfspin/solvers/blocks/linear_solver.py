"""The linear solver of one block."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np
from firedrake import dmhooks
from firedrake.petsc import PETSc

from firedrake_pfspin._backend.context import SolveContext
from firedrake_pfspin._backend.signals import sigterm_held
from firedrake_pfspin.solvers.blocks.options import BlockOptions
from firedrake_pfspin.solvers.convergence.counts import IterationCounts

#: The other types need nothing but the matrix, which saves splitting Firedrake's context.
_NEED_FORMS = ("python", "mg", "fieldsplit", "patch")
_NOT_POSITIVE_DEFINITE = 81  # PETSC_ERR_MAT_CH_ZRPVT


class LinearBlock:
    """A block's KSP, on NumPy arrays, with its iterations counted."""

    def __init__(
        self, ksp: PETSc.KSP, block: int, layout: PETSc.Vec, counts: IterationCounts
    ) -> None:
        self.ksp, self._pc = ksp, ksp.getPC()
        self._block, self._counts = block, counts
        self._rhs, self._solution = layout.duplicate(), layout.duplicate()
        self._set_up_at: tuple[int, int] | None = None
        self._is_new = True

    def use_python_pc(self, context: object) -> None:
        """In place of the PC that the options gave, which the context may keep."""
        given, self._pc = self._pc, PETSc.PC().createPython(context, self.ksp.comm)
        self._pc.setOptionsPrefix(given.getOptionsPrefix())
        self._pc.incrementTabLevel(0, given)
        self._pc.setOperators(*given.getOperators())
        self.ksp.setPC(self._pc)

    def solve(self, rhs: np.ndarray, rtol: float | None = None) -> np.ndarray:
        """Solve to the KSP's own tolerances, or else to `rtol` alone."""
        self._rhs.array_w[:] = rhs
        tolerances = self.ksp.getTolerances()
        if rtol is not None:
            self.ksp.setTolerances(rtol=rtol, atol=0.0)
        self._set_up()
        self.ksp.solve(self._rhs, self._solution)
        self.ksp.setTolerances(*tolerances)
        self._counts.block_linear[self._block] += self.ksp.getIterationNumber()
        return self._solution.array_r.copy()

    def precondition(self, rhs: np.ndarray) -> np.ndarray:
        self._rhs.array_w[:] = rhs
        self._set_up()
        self._pc.apply(self._rhs, self._solution)
        if self._null_space:
            self._null_space.remove(self._solution)
        self._counts.block_linear[self._block] += 1
        return self._solution.array_r.copy()

    @property
    def failed(self) -> bool:
        return self.ksp.getConvergedReason() < 0

    def _set_up(self) -> None:
        """CHOLMOD refuses a block that is not positive definite. MUMPS then takes over."""
        matrix, source = self._pc.getOperators()
        if self._set_up_at == (state := (source.handle, source.stateGet())):
            return
        self._set_up_at, self._null_space = state, matrix.getNullSpace()
        try:
            with self._ordering():
                self._pc.setUp()
                # PCREDUNDANT factorises when it is first applied. In a KSP that cannot be undone.
                if self._pc.getType() == "redundant":
                    self._pc.apply(self._rhs.copy(), self._rhs.duplicate())
        except PETSc.Error as error:
            if error.ierr != _NOT_POSITIVE_DEFINITE or not PETSc.Sys.hasExternalPackage("mumps"):
                raise
            self._pc.setType("none")
            self._pc.setType("cholesky")
            self._pc.setFactorSolverType("mumps")
            with sigterm_held(self.ksp.comm.tompi4py()):
                self._pc.setUp()

    def _ordering(self) -> AbstractContextManager[None]:
        """A factorisation's first set-up may call METIS."""
        is_first, self._is_new = self._is_new, False
        return sigterm_held(self.ksp.comm.tompi4py()) if is_first else nullcontext()


class BlockForms:
    """Lends a block's forms and mesh hierarchy to the PCs that ask Firedrake for them."""

    def __init__(
        self, context: SolveContext, fields: tuple[int, ...], options: BlockOptions
    ) -> None:
        self.dm: PETSc.DM | None = None
        if any(key.endswith("pc_type") and v in _NEED_FORMS for key, v in options.given.items()):
            self.dm, self._context = context.split(fields)

    def attached(self) -> AbstractContextManager[None]:
        if self.dm is None:
            return nullcontext()
        return dmhooks.add_hooks(self.dm, self, appctx=self._context)
