"""Solving with a matrix and a term of rank one."""

from collections.abc import Callable

import numpy as np

from firedrake_pfspin._backend.context import Stiffening

Solve = Callable[[np.ndarray], np.ndarray]


class Stiffened:
    """Sherman and Morrison's formula, which costs one more solve for all right-hand sides."""

    def __init__(
        self, solve: Solve, stiffening: Stiffening, dot: Callable[[np.ndarray, np.ndarray], float]
    ) -> None:
        self._solve, self._dot, self._w = solve, dot, stiffening.w
        self._response = stiffening.size * solve(stiffening.w)
        #: Below -1, the term has made a negative eigenvalue positive.
        self.compliance = dot(stiffening.w, self._response)

    def __call__(self, rhs: np.ndarray) -> np.ndarray:
        return self.corrected(self._solve(rhs))

    def corrected(self, solution: np.ndarray) -> np.ndarray:
        return solution - self._dot(self._w, solution) / (1 + self.compliance) * self._response
