"""The way down from a saddle."""

from collections.abc import Iterator

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.convergence.curvature import lowest_mode, may_change, oriented
from firedrake_pfspin.solvers.problem.split_problem import SplitProblem

_LENGTHS = 6


def steps_off_saddle(problem: SplitProblem, radius: float) -> Iterator[np.ndarray]:
    """Ever shorter steps both ways along the Hessian's lowest mode, if that is negative."""
    blocks = [[problem.jacobian(row, column) for column in range(2)] for row in range(2)]
    is_free = np.concatenate([problem.free(0), problem.free(1)])
    hessian = PETSc.Mat().createNest(blocks, comm=problem.comm).convert("aij", PETSc.Mat())
    if problem.bounds is not None:
        diagonal = np.abs(np.concatenate([problem.diagonal(0), problem.diagonal(1)]))
        step = -problem.forces() * problem.unconstrained / np.where(diagonal > 0, diagonal, np.inf)
        is_free &= may_change(problem.x, problem.bounds, step, problem.comm)
    value, mode = lowest_mode(hessian, is_free, only_if_negative=True)
    hessian.destroy()
    if value < 0:
        mode = oriented(mode, problem.slices[1], problem.comm)
        for length in radius / 4.0 ** np.arange(_LENGTHS):
            yield length * mode
            yield -length * mode
