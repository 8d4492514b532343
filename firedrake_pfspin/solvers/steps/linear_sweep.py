"""The preconditioner of the global Krylov methods."""

from collections.abc import Sequence

import numpy as np

from firedrake_pfspin.solvers.blocks.subproblem import Subproblem
from firedrake_pfspin.solvers.problem.jacobian import BlockJacobian


def symmetric_sweep(
    blocks: Sequence[Subproblem], jacobian: BlockJacobian, residual: np.ndarray
) -> np.ndarray:
    """Block Gauss-Seidel there and back, in the order c, u, c, so that u is solved for once."""
    problem = blocks[0].problem
    main, y = problem.groups.main, problem.split(residual)
    order = [*(block for block in reversed(problem.blocks) if block != main), main]

    def pull(row: int, columns: Sequence[int]) -> np.ndarray:
        first, *others = (jacobian.block_product(row, column, y[column]) for column in columns)
        return sum(others, first)

    for place, block in enumerate(order):
        rhs = y[block] - pull(block, order[:place]) if place else y[block]
        y[block] = blocks[block].linear.precondition(rhs)
    for place, block in reversed(list(enumerate(order[:-1]))):
        if later := [column for column in order[place + 1 :] if jacobian.couples(block, column)]:
            y[block] -= blocks[block].linear.precondition(pull(block, later))
    return np.concatenate(y)
