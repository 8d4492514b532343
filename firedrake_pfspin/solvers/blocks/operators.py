"""A block's matrix, and the one from which its preconditioner is built."""

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.linear.lag import Lag
from firedrake_pfspin.solvers.problem.split_problem import SplitProblem

_SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class BlockOperators:
    """In the preconditioner, a multiplier gets the share `softening` of its Schur complement's
    diagonal. All of it gives the fixed-stress split, and a little lets a factor do without pivots.
    """

    def __init__(
        self, problem: SplitProblem, block: int, lag: Lag | None = None, softening: float = 0.0
    ) -> None:
        self._problem, self._block, self.lag = problem, block, lag
        self._has_own_form = problem.context.preconditioning_form is not None
        self._softening = softening if problem.natures[block].is_saddle else 0.0
        self.matrix = problem.matrices.assembled(block, block)
        pmat = problem.matrices.assembled(block, block, self._has_own_form)
        if self._softening:
            pmat = self._softened = pmat.duplicate()
        if lag:
            pmat = lag.copy = pmat.duplicate()
        self.both = (self.matrix, pmat)
        for matrix in self.both:
            problem.groups.attach_null_spaces(problem.context, block, matrix)

    def update_preconditioner(self) -> None:
        """Follow a new Jacobian block. The KSP sets its PC up when it sees the change."""
        source = self._source()
        if self.lag:
            self.lag.follow(source)

    def shift(self, share: float) -> None:
        """Stiffen the diagonal by this share of itself. An entry of the wrong sign is turned round
        first, or the shift could take it through zero."""
        problem, diagonal = self._problem, self.matrix.getDiagonal()
        size = np.abs(diagonal.array_r)
        # A node inside a fully broken zone has no stiffness of its own to be relative to.
        size += share * np.maximum(size, 1e-6 * problem.largest(size))
        diagonal.array[:] = problem.natures[self._block].sign * size
        self.matrix.setDiagonal(diagonal)
        problem.matrices.forget(self._block)
        if self.lag and not self._has_own_form:
            self.lag.renew(self.matrix)

    def _source(self) -> PETSc.Mat:
        matrices, block = self._problem.matrices, self._block
        source = matrices.assembled(block, block, True) if self._has_own_form else self.matrix
        if not self._softening:
            return source
        source.copy(self._softened, _SAME)
        added = source.createVecLeft()
        added.array[:] = self._softening * matrices.compliances[block]
        added.array[matrices.held[block]] = 0
        self._softened.setDiagonal(added, PETSc.InsertMode.ADD)
        added.destroy()
        return self._softened
