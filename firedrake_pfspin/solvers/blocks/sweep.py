"""Solving the blocks in turn."""

from collections.abc import Callable, Sequence

from firedrake_pfspin.solvers.blocks.subproblem import Subproblem
from firedrake_pfspin.solvers.convergence.iteration import Reason, Step

BLOCK_FAILED = Step(reason=Reason.DIVERGED_INNER)


def sweep(blocks: Sequence[Subproblem], is_done: Callable[[], bool] = lambda: False) -> Step:
    """The multiplicative sweep. It ends before the last block if it `is_done` by then."""
    if not all(block.solve() for block in blocks[:-1]):
        return BLOCK_FAILED
    if is_done():
        return Step(is_halfway=True)
    if not blocks[-1].solve():
        return BLOCK_FAILED
    return Step(complete=all(block.converged for block in blocks))
