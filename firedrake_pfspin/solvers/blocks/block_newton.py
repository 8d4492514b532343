"""Newton's method on one block: the paper's Algorithm 2."""

import numpy as np

from firedrake_pfspin.solvers.blocks.line_search import (
    SUFFICIENT_DECREASE,
    backtrack,
    search_descent,
)
from firedrake_pfspin.solvers.blocks.linear_solver import LinearBlock
from firedrake_pfspin.solvers.blocks.operators import BlockOperators
from firedrake_pfspin.solvers.convergence.iteration import Reason, Step
from firedrake_pfspin.solvers.convergence.merit import Merit
from firedrake_pfspin.solvers.linear.stiffening import Stiffened

#: Relative to the diagonal, tried in turn on a block that is singular or not convex.
_SHIFTS = (1e-8, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0)


class BlockNewton:
    """PETSc's newtonls has neither the Wolfe search, nor bounds, nor a shift if not convex."""

    def __init__(
        self, merit: Merit, block: int, operators: BlockOperators, linear: LinearBlock
    ) -> None:
        self._merit, self._problem, self._block = merit, merit.problem, block
        self._operators, self._linear = operators, linear
        self._nature = merit.problem.natures[block]

    def step(self, is_full: bool) -> Step:
        problem, block, direction = self._problem, self._block, self._direction()
        if direction is None:
            return Step(reason=Reason.DIVERGED_LINEAR_SOLVE)
        if is_full:
            problem.move(problem.x[problem.slices[block]] + direction, block)
            return Step()
        if self._nature.is_minimisation:
            step = search_descent(self._merit, direction, block)
        else:
            step = self._search_equilibrium(direction)
        return Step(complete=step >= 1) if step else Step(reason=Reason.DIVERGED_LINE_SEARCH)

    def _direction(self) -> np.ndarray | None:
        matrices, block = self._problem.matrices, self._block
        residual = self._problem.residual(block)
        matrices.assembled(block, block)
        self._operators.update_preconditioner()
        for shift in (0.0, *_SHIFTS):
            if shift:
                self._operators.shift(shift)
            direction = self._linear.solve(-residual)
            if self._operators.lag:
                self._operators.lag.count(self._linear.ksp.getIterationNumber())
            if self._is_usable(direction):
                return self._stiffened(direction)
            if not shift:
                matrices.judge_symmetry(block)
            if not self._nature.is_minimisation:
                break
        return None

    def _stiffened(self, direction: np.ndarray) -> np.ndarray:
        if (stiffening := self._problem.matrices.stiffening(self._block)) is None:
            return direction
        inverse = Stiffened(self._linear.solve, stiffening, self._problem.dot)
        # After rough solves, it need not descend.
        if inverse.compliance > 0 and self._is_usable(stiffened := inverse.corrected(direction)):
            return stiffened
        return direction / (1 + max(inverse.compliance, 0.0))

    def _is_usable(self, direction: np.ndarray) -> bool:
        if self._linear.failed:
            return False
        return not self._nature.is_minimisation or self._merit.slope(direction, self._block) <= 0

    def _search_equilibrium(self, direction: np.ndarray) -> float:
        """A good step can raise the residual of a stiff constraint. So a step also counts if the
        next correction would be shorter, which is Deuflhard's natural monotonicity."""
        problem, block = self._problem, self._block
        size_of_forces, size_of_step = self._merit.measure.sizes(block)
        forces, length = size_of_forces(problem.residual(block)), size_of_step(direction)

        def is_nearer(step: float) -> bool:
            residual = problem.residual(block)
            if size_of_forces(residual) <= (1 - SUFFICIENT_DECREASE * step) * forces:
                return True
            if not problem.is_finite(block):
                return False
            correction = size_of_step(self._linear.solve(residual))
            return not self._linear.failed and correction <= (1 - step / 4) * length

        return backtrack(problem, direction, is_nearer, block)
