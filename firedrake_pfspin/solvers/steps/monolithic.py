"""Firedrake's monolithic Jacobian, with a shift, and its linear solver."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.assembly.probing import is_symmetric
from firedrake_pfspin.errors import UnsupportedError
from firedrake_pfspin.solvers.convergence.merit import Merit

# Entries of MUMPS's ICNTL, INFOG and RINFOG. It counts no pivots in a root that ScaLAPACK holds.
_AVOID_SCALAPACK, _COMPUTE_DETERMINANT = 13, 33
_NEGATIVE_PIVOTS = _DETERMINANT_MANTISSA = 12


class MonolithicSystem:
    """It takes the matrices and the KSP of `snes`, and vectors in the order of the blocks."""

    def __init__(self, snes: PETSc.SNES, merit: Merit) -> None:
        self._merit, self._problem, self.ksp = merit, merit.problem, snes.getKSP()
        self._operators = snes.getJacobian()[:2]
        self._matrices = distinct_matrices(snes)
        self._solution, self._vector = self._operators[0].createVecs()
        pc = self.ksp.getPC()
        self._is_mumps = pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps"
        self._may_be_symmetric = min(merit.weights) > 0 and "aij" in self._operators[1].getType()

    def assemble(self, snes: PETSc.SNES) -> None:
        problem = self._problem
        snes.computeJacobian(snes.getSolution(), *self._operators)
        if problem.bounds is not None:
            if problem.context.has_constant_jacobian:
                raise UnsupportedError("Newton cannot honour bounds with a constant Jacobian.")
            problem.write(np.concatenate([problem.free(0), problem.free(1)]), self._vector)
            held = self._vector.getOwnershipRange()[0] + np.flatnonzero(self._vector.array_r == 0)
            for matrix in self._matrices:
                matrix.zeroRowsColumns(held.astype(PETSc.IntType))
        if self._is_mumps and self._may_be_symmetric:
            # LDLᵀ is cheaper than LU, and counts the negative eigenvalues.
            self._may_be_symmetric = is_symmetric(self._operators[1])
            pc = self.ksp.getPC()
            pc.setType("cholesky" if self._may_be_symmetric else "lu")
            pc.setFactorSolverType("mumps")

    def direction(self, shifts: np.ndarray) -> np.ndarray | None:
        """The Newton direction with block 1's diagonal stiffened, or None if the KSP fails."""
        problem, pc = self._problem, self.ksp.getPC()
        self.ksp.setOperators(*self._operators)
        if self._is_mumps:
            pc.setFactorSetUpSolverType()
            control = _COMPUTE_DETERMINANT if pc.getType() == "lu" else _AVOID_SCALAPACK
            pc.getFactorMatrix().setMumpsIcntl(control, 1)
        with self._shifted(np.sign(self._merit.weights[1]) * shifts * problem.free(1)):
            problem.write(-problem.residual(), self._vector)
            self.ksp.solve(self._vector, self._solution)
        if self.ksp.getConvergedReason() < 0:
            return None
        return problem.read(self._solution) * problem.unconstrained

    def unstable_modes(self) -> int:
        """Of the last solve. LU only tells whether their number is odd, and other PCs nothing."""
        if not self._is_mumps:
            return 0
        problem, pc = self._problem, self.ksp.getPC()
        if pc.getType() == "cholesky":
            return pc.getFactorMatrix().getMumpsInfog(_NEGATIVE_PIVOTS)
        negated = [problem.free(b).sum() for b in range(2) if self._merit.weights[b] < 0]
        is_negative = pc.getFactorMatrix().getMumpsRinfog(_DETERMINANT_MANTISSA) < 0
        return int(problem.sum(sum(negated)) + is_negative) % 2

    @contextmanager
    def _shifted(self, shifts: np.ndarray) -> Iterator[None]:
        """Firedrake does not assemble a constant Jacobian again, so the shift is taken back."""
        problem = self._problem
        problem.write(np.concatenate([0 * problem.x[problem.slices[0]], shifts]), self._vector)
        diagonals = [matrix.getDiagonal() for matrix in self._matrices]
        for matrix in self._matrices:
            matrix.setDiagonal(self._vector, PETSc.InsertMode.ADD)
        yield
        for matrix, diagonal in zip(self._matrices, diagonals, strict=True):
            matrix.setDiagonal(diagonal)


def distinct_matrices(snes: PETSc.SNES) -> list[PETSc.Mat]:
    jacobian, preconditioner, _ = snes.getJacobian()
    return [jacobian] if jacobian == preconditioner else [jacobian, preconditioner]
