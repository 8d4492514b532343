"""A measure of convergence that has no units."""

import math
import operator
from typing import NamedTuple

import numpy as np

from firedrake_pfspin.solvers.problem.split_problem import Point, SplitProblem

#: Most of a displacement's norm is the rigid motion of its cells, so it is asked for more.
_STRICTNESS = (100.0, 1.0)
#: Broken nodes and stiff penalties count as no more than this factor from a typical node.
_CONTRAST = 100.0
#: A displacement that grows by more than this times the first residual is no yardstick. A body
#: that has no equilibrium moves until its load is lost in the round-off of its displacement.
_RUNAWAY = 1e5
_UNDERFLOW = 1e-250


class _Weights(NamedTuple):
    source: np.ndarray
    of_residual: np.ndarray
    of_state: np.ndarray


class ScaledResidual:
    r"""For each block, :math:`\sqrt{F \cdot D^{-1} F} / \sqrt{x \cdot D x}`.

    D is the diagonal of the block's Jacobian. The state x is the larger of the current one and
    the one that the solve started from, so that a step to zero load can end.
    """

    def __init__(self, problem: SplitProblem) -> None:
        self.problem = problem
        self._weights: dict[int, _Weights] = {}
        self._known: dict[int, tuple[tuple[object, ...], tuple[float, float]]] = {}
        self._softest = np.full(len(problem.x[problem.slices[1]]), np.inf)
        self.start()

    def start(self) -> None:
        self._start = self.problem.x
        (forces, displacement), (driving_forces, _) = self._norms(0), self._norms(1)
        # Block 1 counts a little, since it may be all that is loaded.
        self._furthest = displacement + _RUNAWAY * max(forces, driving_forces / 1000)

    def of(self, block: int) -> float:
        """The measure, with the block's strictness, by the diagonal that was assembled last."""
        residual, state = self._norms(block)
        if block == 0:
            state = min(state, self._furthest)
        return _STRICTNESS[block] * residual / state if state else math.inf if residual else 0.0

    def is_below(self, tolerance: float, iteration: int) -> bool:
        """Whether each block's measure is, or else its residual is nothing but round-off."""
        for block in range(2):
            value = self.of(block)
            if 0 < value <= tolerance and self.problem.renew_diagonal(block):
                value = self.of(block)
            # That test costs a residual, which most iterations can spare.
            if not (value <= tolerance or (iteration % 4 == 3 and self._is_round_off(block))):
                return False
        return True

    def stiffness(self, block: int) -> np.ndarray:
        """D, which is positive."""
        return 1 / self._weights_of(block).of_residual

    def _norms(self, block: int) -> tuple[float, float]:
        problem, part = self.problem, self.problem.slices[block]
        weights = self._weights_of(block)
        key = (problem.point, weights, self._start)
        if block not in self._known or any(map(operator.is_not, key, self._known[block][0])):
            residual, *states = problem.sum(
                [problem.residual(block) ** 2 @ weights.of_residual]
                + [x[part] ** 2 @ weights.of_state for x in (problem.x, self._start)]
            )
            norms = 0.0 if residual < _UNDERFLOW else math.sqrt(residual), math.sqrt(max(states))
            self._known[block] = key, norms
        return self._known[block][1]

    def _weights_of(self, block: int) -> _Weights:
        source = self.problem.diagonal(block)
        if block not in self._weights or self._weights[block].source is not source:
            diagonal = np.where(np.isfinite(source), np.abs(source), 0.0)
            is_positive = diagonal > 0
            if block == 1:
                # A penalty would hide the force on a node that it is about to let go.
                self._softest = np.minimum(self._softest, np.where(is_positive, diagonal, np.inf))
                diagonal = np.minimum(self._softest, diagonal)
            logarithms = np.log(diagonal[is_positive])
            total, count = self.problem.sum([logarithms.sum(), len(logarithms)])
            typical = math.exp(total / max(count, 1))
            self._weights[block] = _Weights(
                source,
                1 / np.maximum(diagonal, typical / _CONTRAST),
                np.minimum(diagonal, typical * _CONTRAST),
            )
        return self._weights[block]

    def _is_round_off(self, block: int) -> bool:
        """Where large terms cancel and the solution is zero, no tolerance is ever met.

        Such a residual gives itself away: a thousandth of a Jacobi step changes none of its bits.
        """
        problem, part = self.problem, self.problem.slices[block]
        weights, forces = self._weights_of(block), problem.forces(block)
        step = problem.residual(block) * weights.of_residual
        nudged = problem.x.copy()
        # Unevenly, or an unbalanced load would only move the body rigidly.
        nudged[part] += step * np.random.default_rng(0).uniform(0.5e-3, 1.5e-3, len(step))
        is_stiff = np.abs(weights.source) * weights.of_residual > 0.5  # D was not raised there
        could_respond = (nudged[part] != problem.x[part]) & is_stiff
        is_noise = could_respond & (problem.forces(block, Point(nudged)) == forces)
        return problem.dot(forces * is_noise, step) > problem.dot(forces, step) / 2
