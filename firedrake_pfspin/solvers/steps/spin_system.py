"""The global linear system of ASPIN and MSPIN, P J p = s."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.linear.stiffening import Solve
from firedrake_pfspin.solvers.problem.jacobian import BlockJacobian
from firedrake_pfspin.solvers.problem.split_problem import SplitProblem
from firedrake_pfspin.solvers.steps.spin_inverse import apply_spin_inverse

#: A cycle of GMRES at PETSc's default restart, and the iterate that it starts from.
_REMEMBERED_PRODUCTS = 31


class PreconditionedJacobian:
    """The Python Mat context of P J. Unless it `completes`, `completed` changes nothing."""

    def __init__(
        self,
        problem: SplitProblem,
        jacobian: BlockJacobian,
        additive: bool,
        completes: bool,
    ) -> None:
        self._problem, self._jacobian = problem, jacobian
        self._coupling = None if additive else jacobian.block_product
        #: Of the diagonal blocks, for each step anew.
        self.inverses: Sequence[Solve] = ()
        self._products: deque[tuple[np.ndarray, np.ndarray]]
        self._products = deque(maxlen=_REMEMBERED_PRODUCTS if completes else 0)

    def precondition(self, w: np.ndarray) -> np.ndarray:
        parts = self._problem.split(w)
        return np.concatenate(apply_spin_inverse(self.inverses, self._coupling, parts))

    def mult(self, matrix: PETSc.Mat, v: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = product = self.precondition(self._jacobian @ v.array_r)
        if self._products.maxlen and (size := v.norm()):
            self._products.append((v.array_r / size, product[self._problem.slices[0]] / size))

    def completed(self, solution: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        """The Krylov method's solution, with no residual left in the rows of the first block, u.

        The columns of u in P_mult J are those of the identity, so that costs c's rows nothing.
        The residual follows from the products of this solve, which are then forgotten.
        """
        if not self._products:
            return solution
        problem, u = self._problem, self._problem.slices[0]
        vectors, products = map(np.array, zip(*self._products, strict=True))
        self._products.clear()
        gram, moments = problem.sum(vectors @ vectors.T), problem.sum(vectors @ solution)
        if not (np.isfinite(gram).all() and np.isfinite(moments).all()):
            return solution
        weights = np.linalg.lstsq(gram, moments)[0]
        misfit, size = problem.norms(solution - weights @ vectors, solution)
        if misfit <= 1e-6 * size:  # not every Krylov method keeps its solution in their span
            solution[u] += rhs[u] - weights @ products
        return solution
