"""Products with the blocks of the Jacobian."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin._firedrake import Stiffening
from firedrake_pfspin.solvers.problem.split_problem import SplitProblem


class BlockJacobian:
    """The whole Jacobian at the point of the last `assemble`, as a linear operator."""

    def __init__(self, problem: SplitProblem) -> None:
        self._problem = problem
        self._sources = [problem.new_vector(block) for block in range(2)]
        self._targets = [problem.new_vector(block) for block in range(2)]
        self._products: dict[tuple[int, int], Callable[[PETSc.Vec, PETSc.Vec], None]] = {}
        self._held: list[np.ndarray] = []
        self._stiffening: Stiffening | None = None
        self._copies: dict[int, PETSc.Mat] = {}

    def assemble(self) -> None:
        problem = self._problem
        self._held = [np.flatnonzero(~problem.free(block)) for block in range(2)]
        self._stiffening = problem.stiffening(1)
        for key in ((0, 0), (1, 1), (1, 0), (0, 1)):
            # The Hessian of an energy is symmetric, which saves one block.
            transposed = key == (0, 1) and problem.has_energy
            matrix = problem.jacobian(1, 0) if transposed else problem.jacobian(*key)
            if matrix is not None:
                self._products[key] = matrix.multTranspose if transposed else matrix.mult

    @contextmanager
    def preserved(self) -> Iterator[None]:
        """Put back the diagonal blocks that the subproblems assemble at other points."""
        same = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
        matrices = [self._problem.matrix(block, block) for block in range(2)]
        for block, matrix in enumerate(matrices):
            if block not in self._copies:
                self._copies[block] = matrix.duplicate()
            matrix.copy(self._copies[block], same)
        states = [matrix.stateGet() for matrix in matrices]
        yield
        for block, matrix in enumerate(matrices):
            # An untouched block keeps its factorisation or its multigrid hierarchy.
            if matrix.stateGet() != states[block]:
                self._copies[block].copy(matrix, same)
                self._problem.forget_jacobian(block)

    def block_product(self, row: int, column: int, values: np.ndarray) -> np.ndarray:
        source, target = self._sources[column], self._targets[row]
        if (row, column) not in self._products:
            return np.zeros(target.getLocalSize())
        source.array_w[:] = values
        if row != column:
            source.array[self._held[column]] = 0
        self._products[row, column](source, target)
        product = target.array_r.copy()
        if row != column:
            product[self._held[row]] = 0
        elif row == 1 and self._stiffening is not None:
            size, w = self._stiffening
            product += size * self._problem.dot(w, values) * w
        return product

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        u, c = (values[self._problem.slices[block]] for block in range(2))
        rows = [self.block_product(row, 0, u) + self.block_product(row, 1, c) for row in range(2)]
        return np.concatenate(rows)
