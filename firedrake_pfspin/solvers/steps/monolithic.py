"""The monolithic Jacobian, with a shift, and its linear solver."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin._backend.context import Stiffening
from firedrake_pfspin._backend.signals import sigterm_held
from firedrake_pfspin.assembly.probing import is_symmetric
from firedrake_pfspin.errors import UnsupportedError
from firedrake_pfspin.solvers.convergence.merit import Merit
from firedrake_pfspin.solvers.linear.stiffening import Stiffened

# Entries of MUMPS's ICNTL, INFOG and RINFOG. It counts no pivots in a root that ScaLAPACK holds.
_AVOID_SCALAPACK, _COMPUTE_DETERMINANT = 13, 33
_NEGATIVE_PIVOTS = _DETERMINANT_MANTISSA = 12


class MonolithicSystem:
    """It takes the KSP of `snes`, and vectors in the order of the blocks.

    The matrices are Firedrake's, unless it has none whose rows can be held.
    """

    def __init__(self, snes: PETSc.SNES, merit: Merit) -> None:
        self._merit, self._problem, self.ksp = merit, merit.problem, snes.getKSP()
        problem, self._own = merit.problem, []
        self._operators, self._matrices = snes.getJacobian()[:2], distinct_matrices(snes)
        is_nest = self._operators[0].getType() == "nest"
        if any(problem.groups.real_fields) or (is_nest and problem.bounds is not None):
            fields, forms = range(len(problem.groups.space)), problem.matrices.forms
            kinds = sorted({False, problem.context.preconditioning_form is not None})
            self._own = [a for kind in kinds if (a := forms.jacobian(fields, fields, kind))]
            self._matrices = [assembler.matrix for assembler in self._own]
            self._operators = self._matrices[0], self._matrices[-1]
        self._solution, self._vector = self._operators[0].createVecs()
        pc = self.ksp.getPC()
        self._is_mumps = pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps"
        self._may_be_symmetric = min(merit.weights) > 0 and "aij" in self._operators[1].getType()
        self._unconstrained_at_first = problem.unconstrained
        self._stiffened_modes, self._pc_type = 0, ""

    def assemble(self, snes: PETSc.SNES) -> None:
        problem = self._problem
        if self._own:
            problem.call_user(problem.context.before_jacobian)
            for assembler in self._own:
                assembler.assemble()
        else:
            snes.computeJacobian(snes.getSolution(), *self._operators)
        has_new_nodes = problem.largest(problem.unconstrained != self._unconstrained_at_first)
        if problem.bounds is not None or self._own or has_new_nodes:
            if problem.context.has_constant_jacobian and not self._own:
                raise UnsupportedError(
                    "With a constant Jacobian, Newton can honour neither bounds nor a condition "
                    "whose nodes change. Leave constant_jacobian out."
                )
            problem.write(problem.free(), self._vector)
            held = self._vector.getOwnershipRange()[0] + np.flatnonzero(self._vector.array_r == 0)
            for matrix in self._matrices:
                matrix.zeroRowsColumns(held.astype(PETSc.IntType))
        if self._is_mumps and self._may_be_symmetric:
            # LDLᵀ is cheaper than LU, and counts the negative eigenvalues.
            self._may_be_symmetric = is_symmetric(self._operators[1], self._sizes())
            pc = self.ksp.getPC()
            pc.setType("cholesky" if self._may_be_symmetric else "lu")
            pc.setFactorSolverType("mumps")

    def direction(self, shift: float) -> np.ndarray | None:
        """The Newton direction with the phase fields' diagonal stiffened by this share, or None if
        the KSP fails."""
        problem, pc = self._problem, self.ksp.getPC()
        self.ksp.setOperators(*self._operators)
        if self._is_mumps:
            pc.setFactorSetUpSolverType()
            control = _COMPUTE_DETERMINANT if pc.getType() == "lu" else _AVOID_SCALAPACK
            pc.getFactorMatrix().setMumpsIcntl(control, 1)
        # A new factorisation may call METIS.
        is_new, self._pc_type = self._pc_type != pc.getType(), pc.getType()
        with self._shifted(shift), sigterm_held(problem.comm) if is_new else nullcontext():
            direction = self._solve(-problem.residual())
            self._stiffened_modes = 0
            if (stiffening := self._stiffening()) is not None:
                inverse = Stiffened(self._solve, stiffening, problem.dot)
                direction = inverse.corrected(direction)
                self._stiffened_modes = int(inverse.compliance < -1)
        return None if self.ksp.getConvergedReason() < 0 else direction * problem.unconstrained

    def unstable_modes(self) -> int:
        """Of the last solve, with one for each multiplier. LU only tells whether their number is
        odd, and other PCs nothing."""
        if not self._is_mumps:
            return 0
        problem, pc = self._problem, self.ksp.getPC()
        if pc.getType() == "cholesky":
            return pc.getFactorMatrix().getMumpsInfog(_NEGATIVE_PIVOTS) - self._stiffened_modes
        negated = problem.free() & (self._merit.entry_weights() < 0)
        is_negative = pc.getFactorMatrix().getMumpsRinfog(_DETERMINANT_MANTISSA) < 0
        return int(problem.sum(negated.sum()) + is_negative + self._stiffened_modes) % 2

    def _sizes(self) -> np.ndarray:
        """Those of the diagonal, with an estimate for a multiplier, which has none."""
        problem, matrices = self._problem, self._problem.matrices
        sizes = np.abs(problem.read(self._operators[1].getDiagonal()))
        for block, nature in enumerate(problem.natures):
            if nature.is_saddle:
                estimates = np.abs(matrices.diagonal(block))
                np.copyto(sizes[problem.slices[block]], estimates, where=nature.is_multiplier)
        problem.write(sizes, self._vector)
        return self._vector.array_r.copy()

    def _solve(self, rhs: np.ndarray) -> np.ndarray:
        self._problem.write(rhs, self._vector)
        self.ksp.solve(self._vector, self._solution)
        return self._problem.read(self._solution)

    def _stiffening(self) -> Stiffening | None:
        problem, w, size = self._problem, np.zeros_like(self._problem.x), None
        for block in problem.blocks:
            if (part := problem.matrices.stiffening(block)) is not None:
                size, w[problem.slices[block]] = part
        return None if size is None else Stiffening(size, w)

    @contextmanager
    def _shifted(self, share: float) -> Iterator[None]:
        """Firedrake does not assemble a constant Jacobian again, so the shift is taken back."""
        problem, shifts = self._problem, np.zeros_like(self._problem.x)
        for block in problem.groups.phase_blocks:
            nature, stiffness = problem.natures[block], self._merit.measure.stiffness(block)
            is_shifted = problem.free(block) & ~nature.is_multiplier
            shifts[problem.slices[block]] = nature.sign * share * stiffness * is_shifted
        problem.write(shifts, self._vector)
        diagonals = [matrix.getDiagonal() for matrix in self._matrices]
        for matrix in self._matrices:
            matrix.setDiagonal(self._vector, PETSc.InsertMode.ADD)
        yield
        for matrix, diagonal in zip(self._matrices, diagonals, strict=True):
            matrix.setDiagonal(diagonal)


def distinct_matrices(snes: PETSc.SNES) -> list[PETSc.Mat]:
    jacobian, preconditioner, _ = snes.getJacobian()
    return [jacobian] if jacobian == preconditioner else [jacobian, preconditioner]
