"""A measure of convergence that has no units."""

import math
import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from firedrake_pfspin.solvers.problem.split_problem import SplitProblem
from firedrake_pfspin.solvers.problem.unknowns import Point

#: Most of a displacement's norm is the rigid motion of its cells, so it is asked for more.
#: So is any other field but a phase field, since a smooth error leaves little residual.
_STRICTNESS = 100.0
#: Broken nodes and stiff penalties count as no more than this factor from a typical node.
_CONTRAST = 100.0
#: A displacement that grows by more than this times the first residual is no yardstick. A body
#: that has no equilibrium moves until its load is lost in the round-off of its displacement.
_RUNAWAY = 1e5
#: A phase field counts as this share of the way between its bounds, or more. Right at the onset of
#: damage it is nothing but round-off, and no yardstick.
_LEAST_DAMAGE = 1e-6
_UNDERFLOW = 1e-250


class _Weights(NamedTuple):
    source: np.ndarray
    stiffness: np.ndarray
    of_residual: np.ndarray
    of_state: np.ndarray


class ScaledResidual:
    r"""For each block, :math:`\sqrt{F \cdot D^{-1} F} / \sqrt{x \cdot D x}`.

    D is the diagonal of the block's Jacobian. The state x is the larger of the current one and
    the one that the solve started from, so that a step to zero load can end. The fields of one
    block count by the factors of its nature.
    """

    def __init__(self, problem: SplitProblem) -> None:
        self.problem = problem
        self._weights: dict[int, _Weights] = {}
        self._known: dict[int, tuple[tuple[object, ...], tuple[float, float]]] = {}
        self._softest: dict[int, np.ndarray | float] = dict.fromkeys(
            problem.groups.phase_blocks, np.inf
        )
        self.start()

    def start(self) -> None:
        self._start, groups = self.problem.x, self.problem.groups
        self._typical: dict[int, float] = {}
        self._least = {block: self._least_state(block) for block in groups.phase_blocks}
        forces = [self._norms(block)[0] for block in groups.blocks]
        # The other blocks count a little, since they may be all that is loaded.
        reach = _RUNAWAY * max(forces[groups.main], max(forces) / 1000)
        self._furthest = self.state(groups.main) + reach

    def of(self, block: int) -> float:
        """The measure, with the block's strictness, by the diagonal that was assembled last."""
        residual, state = self._norms(block)
        if block == self.problem.groups.main:
            state = min(state, self._furthest)
        if block not in self._softest:
            residual *= _STRICTNESS
        return residual / state if state else math.inf if residual else 0.0

    def largest(self) -> float:
        return float(np.max([self.of(block) for block in self.problem.blocks]))

    def state(self, block: int) -> float:
        return self._norms(block)[1]

    def sizes(self, block: int) -> tuple[Callable[[np.ndarray], float], ...]:
        """The norms of a block's forces and of its steps, with today's D."""
        weights = self._weights_of(block)
        return tuple(
            lambda values, each=each: math.sqrt(self.problem.dot(values**2, each))
            for each in (weights.of_residual, weights.of_state)
        )

    def is_below(self, tolerance: float, iteration: int) -> bool:
        """Whether each block's measure is, or else its residual is nothing but round-off."""
        for block in self.problem.blocks:
            value = self.of(block)
            if 0 < value <= tolerance and self.problem.matrices.renew_diagonal(block):
                value = self.of(block)
            # That test costs a residual, which most iterations can spare.
            if not (value <= tolerance or (iteration % 4 == 3 and self._is_round_off(block))):
                return False
        return True

    def stiffness(self, block: int) -> np.ndarray:
        """D, which is positive."""
        return self._weights_of(block).stiffness

    def _norms(self, block: int) -> tuple[float, float]:
        problem, part = self.problem, self.problem.slices[block]
        weights = self._weights_of(block)
        key = (problem.point, weights, self._start)
        if block not in self._known or any(map(operator.is_not, key, self._known[block][0])):
            yardsticks = problem.x[part], self._start[part], *self._least.get(block, ())
            residual, *states = problem.sum(
                [problem.residual(block) ** 2 @ weights.of_residual]
                + [x**2 @ weights.of_state for x in yardsticks]
            )
            norms = 0.0 if residual < _UNDERFLOW else math.sqrt(residual), math.sqrt(max(states))
            self._known[block] = key, norms
        return self._known[block][1]

    def _least_state(self, block: int) -> list[np.ndarray]:
        if self.problem.bounds is None:
            return []
        lower, upper = self.problem.bounds.part(self.problem.slices[block])
        is_bounded = (lower >= -1) & (upper <= 1)
        return [_LEAST_DAMAGE * np.subtract(upper, lower, np.zeros(len(lower)), where=is_bounded)]

    def _weights_of(self, block: int) -> _Weights:
        problem, source = self.problem, self.problem.matrices.diagonal(block)
        if block not in self._weights or self._weights[block].source is not source:
            diagonal = np.abs(source)
            if not math.isfinite(diagonal.max(initial=0.0)):
                diagonal[~np.isfinite(diagonal)] = 0
            if block in self._softest:
                # A penalty would hide the force on a node that it is about to let go.
                softest = np.minimum(self._softest[block], np.where(diagonal > 0, diagonal, np.inf))
                self._softest[block], diagonal = softest, np.minimum(softest, diagonal)
            stiffness, of_residual, of_state = (np.empty_like(diagonal) for _ in range(3))
            for field, part in problem.groups.parts[block].items():
                if field not in self._typical:  # it only sets wide limits
                    self._typical[field] = problem.matrices.typical(diagonal[part])
                typical = self._typical[field]
                factor = abs(problem.natures[block].factors[field])
                np.maximum(diagonal[part], typical / _CONTRAST, out=stiffness[part])
                np.divide(factor, stiffness[part], out=of_residual[part])
                np.minimum(diagonal[part], typical * _CONTRAST, out=of_state[part])
                of_state[part] *= factor
            self._weights[block] = _Weights(source, stiffness, of_residual, of_state)
        return self._weights[block]

    def _is_round_off(self, block: int) -> bool:
        """Where large terms cancel and the solution is zero, no tolerance is ever met.

        Such a residual gives itself away: a thousandth of a Jacobi step changes none of its bits.
        """
        problem, part = self.problem, self.problem.slices[block]
        weights, forces = self._weights_of(block), problem.forces(block)
        step = problem.residual(block) / weights.stiffness
        nudged = problem.x.copy()
        # Unevenly, or an unbalanced load would only move the body rigidly.
        nudged[part] += step * np.random.default_rng(0).uniform(0.5e-3, 1.5e-3, len(step))
        is_stiff = np.abs(weights.source) > weights.stiffness / 2  # D was not raised there
        could_respond = (nudged[part] != problem.x[part]) & is_stiff
        is_noise = could_respond & (problem.forces(block, Point(nudged)) == forces)
        shares = problem.residual(block) ** 2 * weights.of_residual
        return problem.sum(shares @ is_noise) > problem.sum(shares.sum()) / 2
