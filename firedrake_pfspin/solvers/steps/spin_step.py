"""One iteration of ASPIN or MSPIN: the paper's Algorithm 3."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.blocks.line_search import search_descent, search_residual
from firedrake_pfspin.solvers.blocks.subproblem import Subproblem
from firedrake_pfspin.solvers.blocks.sweep import BLOCK_FAILED, sweep
from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.solvers.convergence.iteration import Reason, Step
from firedrake_pfspin.solvers.convergence.merit import Merit
from firedrake_pfspin.solvers.problem.jacobian import BlockJacobian
from firedrake_pfspin.solvers.problem.unknowns import Point
from firedrake_pfspin.solvers.steps.spin_system import PreconditionedJacobian


class SPINStep:
    """It takes over the KSP of `snes`. `given` are the user's options."""

    def __init__(
        self,
        snes: PETSc.SNES,
        merit: Merit,
        blocks: Sequence[Subproblem],
        counts: IterationCounts,
        given: Mapping[str, Any],
        additive: bool,
        action_rtol: float,
        fallback: str,
        rtol: float,
    ) -> None:
        self._problem, self._merit, self._blocks = merit.problem, merit, blocks
        self._counts, self._action_rtol = counts, action_rtol
        self._additive, self._fallback = additive, fallback
        self._jacobian = BlockJacobian(self._problem)
        # With exact rows of u, the paper's fallback does not get past a saddle.
        completes = not additive and fallback == "sweep"
        self._operator = PreconditionedJacobian(self._problem, self._jacobian, additive, completes)
        sizes = snes.getSolution().getSizes()
        matrix = PETSc.Mat().createPython((sizes, sizes), self._operator, snes.comm)
        self._direction, self._rhs = matrix.createVecs()

        # Firedrake has configured this KSP for LU. Keep only what the user asked for.
        self._ksp = ksp = snes.getKSP()
        ksp.setOperators(matrix)
        ksp.getPC().setType("none")
        ksp.setComputeEigenvalues(True)
        if ksp.getType() == "preonly":
            ksp.setType("fgmres")
            if "ksp_rtol" not in given:
                ksp.setTolerances(rtol=rtol)
            if "ksp_gmres_restart" in given:
                ksp.setGMRESRestart(int(given["ksp_gmres_restart"]))
        if "ksp_max_it" not in given:
            ksp.setTolerances(max_it=100)

    @PETSc.Log.EventDecorator("SPINStep")
    def __call__(self, is_done: Callable[[], bool]) -> Step:
        """A multiplicative sweep ends the iteration if it `is_done` after u, as in AM."""
        problem, start = self._problem, self._problem.point
        self._jacobian.assemble()
        self._merit.weigh()
        for block in self._blocks:
            block.update_preconditioner()
        with self._jacobian.preserved():
            outcome = self._additive_sweep() if self._additive else sweep(self._blocks, is_done)
        if outcome.reason or outcome.is_halfway:
            return outcome
        swept = problem.point
        correction = swept.x - start.x
        problem.return_to(start)
        self._operator.inverses = [block.inverse(self._action_rtol) for block in self._blocks]
        step = self._search(self._solve_global(correction), correction)
        if step:
            return Step(complete=outcome.complete and step >= 1)
        if self._fallback == "newton":
            return self._fall_back_on_newton()
        return self._fall_back_on_sweep(swept)

    def _additive_sweep(self) -> Step:
        problem, start = self._problem, self._problem.point
        solutions = []
        for block in self._blocks:
            problem.return_to(start)
            if not block.solve():
                return BLOCK_FAILED
            solutions.append(problem.x[problem.slices[block.block]])
        problem.move(np.concatenate(solutions))
        return Step(complete=all(block.converged for block in self._blocks))

    @PETSc.Log.EventDecorator("SPINGlobalSolve")
    def _solve_global(self, rhs: np.ndarray) -> np.ndarray:
        """An unconverged solve gives a direction too. The line search judges it."""
        self._rhs.array[:] = rhs
        self._ksp.solve(self._rhs, self._direction)
        self._counts.linear += self._ksp.getIterationNumber()
        return self._operator.completed(self._direction.array_r.copy(), rhs)

    def _search(self, direction: np.ndarray, correction: np.ndarray | None = None) -> float:
        problem, descends = self._problem, self._merit.descends()
        is_risky = not (problem.has_energy and descends)
        if (
            correction is not None
            and is_risky
            and self._leads_to_instability(direction, correction)
        ):
            return 0.0
        if descends:
            return search_descent(self._merit, direction)
        return search_residual(problem, direction, shortest=0.25)

    def _leads_to_instability(self, direction: np.ndarray, correction: np.ndarray) -> bool:
        """Without an energy to minimise, such a step can seem good. But the sweep moves away from
        an unstable equilibrium, at which P J has an eigenvalue with a negative real part."""
        c = self._problem.damage
        if not self._problem.dot(direction[c], correction[c]) >= 0:
            return True
        return self._ksp.computeEigenvalues().real.min(initial=0.0) < 0

    def _fall_back_on_sweep(self, swept: Point) -> Step:
        """A multiplicative sweep never raises the energy."""
        if not self._additive:
            self._problem.return_to(swept)
            return Step()
        self._problem.move(swept.x[self._problem.slices[0]], 0)
        return Step() if all(block.solve() for block in self._blocks[1:]) else BLOCK_FAILED

    def _fall_back_on_newton(self) -> Step:
        gradient = self._problem.residual()
        newton = self._solve_global(self._operator.precondition(-gradient))
        if self._search(newton) or self._search(-gradient):
            return Step()
        return Step(reason=Reason.DIVERGED_LINE_SEARCH)
