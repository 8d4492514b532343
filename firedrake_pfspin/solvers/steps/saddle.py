"""The modes along which an equilibrium is unstable. Their largest entry in a phase field is 1."""

import math
from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.assembly.probing import random_values
from firedrake_pfspin.solvers.convergence.curvature import lowest_mode, may_change, oriented
from firedrake_pfspin.solvers.convergence.merit import Merit
from firedrake_pfspin.solvers.problem.jacobian import BlockJacobian
from firedrake_pfspin.solvers.problem.split_problem import SplitProblem
from firedrake_pfspin.solvers.steps.truncated_cg import cg_path
from firedrake_pfspin.solvers.steps.truncated_galerkin import galerkin_path

#: Of the share that one mode has in a random force, how much the Krylov method may leave.
_LEFT_OF_A_MODE = 0.1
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


@PETSc.Log.EventDecorator("TRSPINNudge")
def growing_mode(
    merit: Merit, jacobian: BlockJacobian, precondition: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray | None:
    """One that sweeps would amplify, from the response to a random force on the phase fields.

    A Krylov method cannot remove an unstable mode from its residual without showing it.
    """
    problem = merit.problem
    forces = np.zeros_like(problem.x)
    for block in problem.groups.phase_blocks:
        part = np.sqrt(merit.measure.stiffness(block) / abs(merit.weights[block]))
        part *= random_values(len(part), problem.comm.rank) * ~problem.natures[block].is_multiplier
        part[jacobian.held[block]] = 0
        forces[problem.slices[block]] = part
    rtol = _LEFT_OF_A_MODE / math.sqrt(max(problem.sum(np.count_nonzero(forces)), 1))
    task = merit, jacobian, precondition, forces, math.inf, rtol, _MOST_ITERATIONS
    # CG is cheaper, but its direction of negative curvature is no mode.
    for method in [cg_path, galerkin_path] if merit.descends() else [galerkin_path]:
        path = method(*task)
        if not path or math.isfinite(path[-1].length):
            return None
    return oriented(path[-1].direction, problem.damage, problem.comm)
