"""Solving the blocks in turn."""

from collections.abc import Callable, Sequence

from firedrake_pfspin.solvers.blocks.effort import USUAL, Effort
from firedrake_pfspin.solvers.blocks.subproblem import Subproblem
from firedrake_pfspin.solvers.convergence.iteration import Reason, Step
from firedrake_pfspin.solvers.problem.split_problem import SplitProblem
from firedrake_pfspin.solvers.problem.unknowns import Point

BLOCK_FAILED = Step(reason=Reason.DIVERGED_INNER)
_MOST_HALVINGS = 10


def sweep(
    blocks: Sequence[Subproblem],
    is_done: Callable[[], bool] = lambda: False,
    effort: Effort = USUAL,
) -> Step:
    """The multiplicative sweep. It ends before the last block if it `is_done` by then."""
    problem, is_whole = blocks[0].problem, True
    start = problem.point
    for block in blocks[:-1]:
        if not block.solve(effort):
            return BLOCK_FAILED
        if not problem.is_finite(block.block + 1):
            is_whole = False
            _back_off(problem, start, block.block + 1)
    if is_done():
        return Step(is_halfway=True)
    if not blocks[-1].solve(effort):
        return BLOCK_FAILED
    return Step(complete=is_whole and all(block.converged for block in blocks))


def _back_off(problem: SplitProblem, start: Point, block: int) -> None:
    """To where a block is defined. An inverted cell has a stress, but no driving energy."""
    for _ in range(_MOST_HALVINGS):
        problem.move((start.x + problem.x) / 2)
        if problem.is_finite(block):
            return
