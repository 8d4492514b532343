"""The preconditioner of the global Krylov methods."""

from collections.abc import Callable, Sequence

import numpy as np

from firedrake_pfspin.solvers.blocks.subproblem import Subproblem
from firedrake_pfspin.solvers.problem.jacobian import BlockJacobian, BlockProducts

#: From a residual to a step, with those products of the Jacobian's blocks that it has needed.
Sweep = Callable[[np.ndarray], tuple[np.ndarray, BlockProducts]]


def symmetric_sweep(
    blocks: Sequence[Subproblem], jacobian: BlockJacobian, residual: np.ndarray
) -> tuple[np.ndarray, BlockProducts]:
    """Block Gauss-Seidel there and back, in the order c, u, c, so that u is solved for once."""
    problem = blocks[0].problem
    main, y = problem.groups.main, problem.split(residual)
    order = [*(block for block in reversed(problem.blocks) if block != main), main]
    final: BlockProducts = {}

    for place, block in enumerate(order):
        rhs = y[block]
        for column in order[:place]:
            rhs = rhs - jacobian.block_product(block, column, y[column])
        y[block] = blocks[block].linear.precondition(rhs)
    for place, block in reversed(list(enumerate(order[:-1]))):
        later = [column for column in order[place + 1 :] if jacobian.couples(block, column)]
        final |= {(block, each): jacobian.block_product(block, each, y[each]) for each in later}
        if later:
            first, *others = (final[block, column] for column in later)
            y[block] -= blocks[block].linear.precondition(sum(others, first))
    return np.concatenate(y), final
