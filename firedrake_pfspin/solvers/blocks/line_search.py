"""Line searches. Each leaves the problem at the point that it accepts, or where it started."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.convergence.merit import Merit
from firedrake_pfspin.solvers.problem.split_problem import SplitProblem

SUFFICIENT_DECREASE = 1e-4
CURVATURE = 0.9
_LONGEST_STEP = 8.0
_MOST_TRIALS = 25


class Sample(NamedTuple):
    step: float
    energy: float
    slope: float


def strong_wolfe(sample_at: Callable[[float], Sample], start: Sample) -> float:
    """Cubic backtracking from a step of 1 until the strong Wolfe conditions hold.

    If they never do, the result is the best step with sufficient decrease, or else 0.
    """
    best, beyond, step = start, None, 1.0
    for _ in range(_MOST_TRIALS):
        trial = sample_at(step)
        enough = start.energy + SUFFICIENT_DECREASE * step * start.slope
        if not trial.energy <= min(enough, best.energy):
            beyond = trial
        elif abs(trial.slope) <= -CURVATURE * start.slope:
            return step
        else:
            if trial.slope * (trial.step - best.step) > 0:
                beyond = best
            best = trial
        if beyond is not None:
            step = _cubic_minimum(best, beyond)
        elif step < _LONGEST_STEP:
            step *= 2
        else:
            break
    return best.step


def _cubic_minimum(near: Sample, far: Sample) -> float:
    """The minimum of the cubic through two samples, kept away from both."""
    width = far.step - near.step
    a, b, rise = near.slope * width, far.slope * width, far.energy - near.energy
    square, cube = 3 * rise - 2 * a - b, a + b - 2 * rise
    denominator = square + math.sqrt(max(square * square - 3 * cube * a, 0.0))
    fraction = -a / denominator if denominator > 0 else 0.1
    return near.step + min(max(fraction, 0.1), 0.9) * width


@PETSc.Log.EventDecorator("PFSplitLineSearch")
def search_descent(merit: Merit, direction: np.ndarray, block: int | None = None) -> float:
    """Step along `direction`. Returns the step, which is 0 if the merit does not fall."""
    problem, part = merit.problem, merit.problem.slices[block]
    start, origin, current = problem.point, problem.x[part], 0.0
    slope = merit.slope(direction, block)
    if not slope < 0:
        return 0.0

    def sample_at(step: float) -> Sample:
        nonlocal current
        current, target = step, origin + step * direction
        problem.move(target, block)
        unclipped = direction * (problem.x[part] == target)
        return Sample(step, merit.rise(start, block), merit.slope(unclipped, block))

    step = strong_wolfe(sample_at, Sample(0.0, 0.0, slope))
    if step != current:
        problem.move(origin + step * direction, block)
    return step


@PETSc.Log.EventDecorator("PFSplitLineSearch")
def backtrack(
    problem: SplitProblem,
    direction: np.ndarray,
    is_acceptable: Callable[[float], bool],
    block: int | None = None,
    shortest: float = 1e-4,
) -> float:
    """Halve the step until its point is acceptable. Returns the step, or 0 if none is."""
    start, step = problem.point, 1.0
    while step >= shortest:
        problem.move(start.x[problem.slices[block]] + step * direction, block)
        if is_acceptable(step):
            return step
        step /= 2
    problem.return_to(start, block)
    return 0.0


def search_residual(problem: SplitProblem, direction: np.ndarray, shortest: float = 1e-4) -> float:
    """Backtrack until the residual's norm falls."""
    (start,) = problem.norms(problem.residual())

    def is_lower(step: float) -> bool:
        return problem.norms(problem.residual())[0] <= (1 - SUFFICIENT_DECREASE * step) * start

    return backtrack(problem, direction, is_lower, shortest=shortest)
