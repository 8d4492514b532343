"""The modes along which an equilibrium is unstable. Their largest entry in a phase field is 1."""

import math

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.assembly.probing import random_values
from firedrake_pfspin.solvers.convergence.curvature import lowest_mode, may_change, oriented
from firedrake_pfspin.solvers.convergence.merit import Merit
from firedrake_pfspin.solvers.problem.jacobian import BlockJacobian
from firedrake_pfspin.solvers.problem.split_problem import SplitProblem
from firedrake_pfspin.solvers.steps.linear_sweep import Sweep
from firedrake_pfspin.solvers.steps.truncated_cg import cg_path
from firedrake_pfspin.solvers.steps.truncated_galerkin import galerkin_path

#: Of the force on one mode, how much the Krylov method may leave. The force is random, so this is
#: about the chance that it hides a mode.
_LEFT_OF_A_MODE = 0.03
_MOST_ITERATIONS = 40


def negative_mode(problem: SplitProblem) -> np.ndarray | None:
    """The Hessian's lowest mode, if that is negative."""
    matrices, blocks, is_free = problem.matrices, problem.blocks, problem.free()
    rows = [[matrices.assembled(row, column) for column in blocks] for row in blocks]
    hessian = PETSc.Mat().createNest(rows, comm=problem.comm).convert("aij", PETSc.Mat())
    if problem.bounds is not None:
        diagonal = np.abs(np.concatenate([matrices.diagonal(block) for block in blocks]))
        step = -problem.forces() * problem.unconstrained / np.where(diagonal > 0, diagonal, np.inf)
        is_free &= may_change(problem.x, problem.bounds, step, problem.comm)
    value, mode = lowest_mode(hessian, is_free, only_if_negative=True)
    hessian.destroy()
    return oriented(mode, problem.damage, problem.comm) if value < 0 else None


class ModeSearch:
    """Finds a mode that sweeps would amplify, in the response to a random force on the phase
    fields. A Krylov method cannot remove an unstable mode from its residual without showing it.

    It starts from the last response. That hides no mode: one that has lost its stability since
    would respond with the other sign.
    """

    def __init__(
        self,
        merit: Merit,
        jacobian: BlockJacobian,
        precondition: Sweep,
    ) -> None:
        self._merit, self._problem = merit, merit.problem
        self._jacobian, self._precondition = jacobian, precondition
        self._response = np.zeros_like(self._problem.x)

    @PETSc.Log.EventDecorator("TRSPINNudge")
    def growing_mode(self) -> np.ndarray | None:
        """The Jacobian and the preconditioner are those of the equilibrium."""
        merit, problem, residual = self._merit, self._problem, self._first_residual()
        task = merit, self._jacobian, self._precondition, residual, math.inf, 0.0
        # CG is cheaper, but its direction of negative curvature is no mode.
        for method in [cg_path, galerkin_path] if merit.descends() else [galerkin_path]:
            path = method(*task, _MOST_ITERATIONS, _LEFT_OF_A_MODE)
            if not path or math.isfinite(path[-1].length):
                self._response += sum(leg.length * leg.direction for leg in path)
                return None
        return oriented(path[-1].direction, problem.damage, problem.comm)

    def _first_residual(self) -> np.ndarray:
        """The force is of order 1 in each mode, in the norm of the inverse diagonal."""
        merit, problem = self._merit, self._problem
        scales, forces = np.zeros((2, len(problem.x)))
        for block in problem.blocks:
            part, held = problem.slices[block], self._jacobian.held[block]
            scales[part] = np.sqrt(merit.measure.stiffness(block) / abs(merit.weights[block]))
            if block in problem.groups.phase_blocks:
                noise = random_values(len(scales[part]), problem.comm.rank)
                forces[part] = scales[part] * noise * ~problem.natures[block].is_multiplier
            forces[part][held] = self._response[part][held] = 0
        residual = forces - self._jacobian @ self._response
        warm, cold = problem.norms(residual / scales, forces / scales)
        if warm < cold:
            return residual
        self._response[:] = 0
        return forces
