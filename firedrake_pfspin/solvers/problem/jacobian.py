"""Products with the blocks of the Jacobian."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import permutations
from itertools import product as pairs_of

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin._backend.context import Stiffening
from firedrake_pfspin.solvers.problem.split_problem import SplitProblem

BlockProducts = dict[tuple[int, int], np.ndarray]


class BlockJacobian:
    """The whole Jacobian at the point of the last `assemble`, as a linear operator."""

    def __init__(self, problem: SplitProblem) -> None:
        self._problem = problem
        self._sources = [problem.new_vector(block) for block in problem.blocks]
        self._targets = [problem.new_vector(block) for block in problem.blocks]
        self._products: dict[tuple[int, int], Callable[[PETSc.Vec, PETSc.Vec], None]] = {}
        self.held: list[np.ndarray] = []
        self._stiffenings: list[Stiffening | None] = []
        self._copies: dict[int, PETSc.Mat] = {}

    def assemble(self, slack: float = 0.0, exact_diagonal: bool = False) -> None:
        """`slack` is that of `BlockMatrices.assembled`, for the couplings at least."""
        problem, matrices = self._problem, self._problem.matrices
        for row, column in pairs_of(problem.blocks, repeat=2):
            # The Hessian of an energy is symmetric, which saves the upper blocks.
            transposed = row < column and problem.has_energy
            place = (column, row) if transposed else (row, column)
            matrix = matrices.assembled(
                *place, slack=0.0 if row == column and exact_diagonal else slack
            )
            if matrix is not None:
                self._products[row, column] = matrix.multTranspose if transposed else matrix.mult
        self.held = [matrices.held[block] for block in problem.blocks]
        self._stiffenings = [matrices.stiffening(block) for block in problem.blocks]

    @contextmanager
    def preserved(self) -> Iterator[None]:
        """Put back the diagonal blocks that the subproblems assemble at other points."""
        same = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
        matrices = [self._problem.matrices.storage(block, block) for block in self._problem.blocks]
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
                self._problem.matrices.forget(block)

    def couples(self, row: int, column: int) -> bool:
        is_stiffened = self._stiffenings[row] and self._stiffenings[column]
        return (row, column) in self._products or bool(is_stiffened)

    def block_product(self, row: int, column: int, values: np.ndarray) -> np.ndarray:
        product = self._sparse_product(row, column, values)
        if (left := self._stiffenings[row]) and (right := self._stiffenings[column]):
            product += left.size * self._problem.dot(right.w, values) * left.w
        return product

    def _sparse_product(self, row: int, column: int, values: np.ndarray) -> np.ndarray:
        source, target = self._sources[column], self._targets[row]
        if (row, column) not in self._products:
            return np.zeros(target.getLocalSize())
        entries = source.array_w
        entries[:] = values
        if row != column:
            entries[self.held[column]] = 0
        del entries
        self._products[row, column](source, target)
        product = target.array_r.copy()
        if row != column:
            product[self.held[row]] = 0
            # A root has no derivative at zero. A sweep needs no coupling, so do without it there.
            if not math.isfinite(product @ product):
                product[~np.isfinite(product)] = 0
        return product

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        return self.product(values, {})

    def product(self, values: np.ndarray, known: BlockProducts) -> np.ndarray:
        """`known` has the products of some blocks with these `values`."""
        problem = self._problem
        parts = problem.split(values)
        rows = [self.block_product(row, row, parts[row]) for row in problem.blocks]
        for row, column in permutations(problem.blocks, 2):
            if (row, column) in known:
                rows[row] += known[row, column]
            elif self.couples(row, column):
                rows[row] += self.block_product(row, column, parts[column])
        return np.concatenate(rows)
