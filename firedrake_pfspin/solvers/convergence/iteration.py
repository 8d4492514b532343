"""The loop of a Python SNES: monitors, convergence tests and the watch for a stall."""

import math
from collections.abc import Callable
from typing import NamedTuple

from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.problem.split_problem import SplitProblem

Reason = PETSc.SNES.ConvergedReason
#: Sets the reason, from the iteration and the norms of the point, the update and the residual.
Test = Callable[[PETSc.SNES, int, float, float, float], None]

#: A solve has stalled after this many iterations that neither reach a new least residual
#: nor move the point by `_STALL_DISTANCE`, relative to its norm.
_STALL_ITERATIONS = 25
_STALL_DISTANCE = 1e-10
#: So has one that goes in circles: it has come back this often, to within this share of its step.
_MOST_RETURNS, _RETURN_DISTANCE = 10, 1e-3


class Step(NamedTuple):
    """What an iteration reports.

    Only a `complete` step is measured by ``snes_stol``: a short or failed one says nothing
    of convergence. A `reason` ends the solve unless the residual test ends it first.
    """

    complete: bool = False
    reason: int = Reason.ITERATING
    #: A sweep had no need to solve for the phase field.
    is_halfway: bool = False


def iterate(
    snes: PETSc.SNES,
    problem: SplitProblem,
    block: int | None,
    step: Callable[[], Step],
    test: Test = PETSc.SNES.converged,
) -> None:
    """Call `step` until `test` has given `snes` a converged reason."""
    part = problem.slices[block]
    solution, residual = snes.getSolution(), snes.getFunction()[0]
    previous = anchor = landmark = problem.x[part]
    iteration, outcome, least_residual, idle, returns = 0, Step(), math.inf, 0, 0
    while True:
        x, f = problem.x[part], problem.residual(block)
        if block is None:
            problem.write(x, solution)
            problem.write(f, residual)
        else:
            solution.array[:], residual.array[:] = x, f
        moves = (x - earlier for earlier in (previous, anchor, landmark))
        x_norm, f_norm, update, drift, gap = problem.norms(x, f, *moves)
        if f_norm < least_residual or drift > _STALL_DISTANCE * x_norm:
            anchor, least_residual, idle = x, min(f_norm, least_residual), 0
        returns += gap < _RETURN_DISTANCE * update
        if iteration.bit_count() == 1:  # ever longer apart, so that a circle of any length is seen
            landmark, returns = x, 0

        report(snes, test, iteration, x_norm, update if outcome.complete else math.inf, f_norm)
        if snes.getConvergedReason() in (
            Reason.ITERATING,
            Reason.CONVERGED_ITS,
            Reason.DIVERGED_MAX_IT,
        ):
            if outcome.reason:
                snes.setConvergedReason(outcome.reason)
            elif idle >= _STALL_ITERATIONS or returns >= _MOST_RETURNS:
                snes.setConvergedReason(Reason.DIVERGED_LOCAL_MIN)
        snes.monitor(iteration, f_norm)
        if snes.getConvergedReason():
            return

        if (update_hook := snes.getUpdate()) is not None:
            function, arguments, keywords = update_hook
            function(snes, iteration, *arguments, **keywords)
            problem.move(problem.read(solution) if block is None else solution.array_r, block)
        previous, outcome = x, step()
        iteration, idle = iteration + 1, idle + 1


def report(
    snes: PETSc.SNES, test: Test, iteration: int, x_norm: float, update: float, f_norm: float
) -> None:
    """Tell `snes` of a new iterate."""
    snes.setIterationNumber(iteration)
    if math.isfinite(f_norm):
        snes.setFunctionNorm(f_norm)
        snes.logConvergenceHistory(f_norm)
        test(snes, iteration, x_norm, update, f_norm)
    else:
        snes.setConvergedReason(Reason.DIVERGED_FUNCTION_NANORINF)
