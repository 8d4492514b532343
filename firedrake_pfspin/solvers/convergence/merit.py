"""What judges a step: the energy, the residual's work, or the residual's norm."""

import math

import numpy as np
import ufl

from firedrake_pfspin.solvers.convergence.scaled_residual import ScaledResidual
from firedrake_pfspin.solvers.problem.split_problem import Point, SplitProblem

#: Two energies that are closer than this, relative to their size, differ by round-off.
_ENERGY_ROUND_OFF = 1e-13
#: The same for an objective whose quadrature may not be that of the residual.
_QUADRATURE_ERROR = 1e-4
#: The two couplings count as each other's transposes down to this cosine.
_LEAST_LIKENESS = 0.5


class Merit:
    r"""The energy, or without one the work :math:`\int_0^1 F(x + t d) \cdot d \, dt` of a step d.

    If F is a derivative, the work is the change in its energy. With a history field there is no
    energy, but the work still tells a step that the forces drive from one that they resist.
    A script may have multiplied an equation by any number, which `weights` undo.
    """

    def __init__(self, problem: SplitProblem, measure: ScaledResidual) -> None:
        self.problem, self._measure = problem, measure
        self.weights = [1.0, 1.0]
        self._couplings_match = True
        self._is_exact = _share_quadrature(problem.context.energy, problem.context.residual)
        #: Whether each block on its own is a minimisation.
        self.blocks_descend = problem.has_energy or all(map(problem.is_symmetric, range(2)))
        if not problem.has_energy:
            signs = problem.sum([np.sign(problem.diagonal(block)).sum() for block in range(2)])
            self.weights = [1.0 if sign >= 0 else -1.0 for sign in signs]

    def __str__(self) -> str:
        if self.problem.has_energy:
            return "energy"
        return "residual's work" if self.descends() else "residual's norm"

    def descends(self) -> bool:
        """Whether steps in both blocks at once can be judged as in a minimisation."""
        return self.blocks_descend and self._couplings_match

    def is_definite(self, block: int) -> bool:
        """Whether a block looks fit for Cholesky factors."""
        return self.blocks_descend and self.weights[block] > 0

    def weigh(self) -> None:
        """Find the factor on block 1's equation that makes the Jacobian most nearly symmetric.

        Both couplings act on the displacement, which gives the driving energy at each node.
        """
        problem = self.problem
        if problem.has_energy or not self.blocks_descend:
            return
        upper, lower = problem.jacobian(0, 1), problem.jacobian(1, 0)
        if upper is None or lower is None:
            return
        u, p, q = problem.new_vector(0), problem.new_vector(1), problem.new_vector(1)
        u.array[:] = problem.x[problem.slices[0]]
        upper.multTranspose(u, p)
        lower.mult(u, q)
        # A history field drives only the nodes at which it grows.
        counted = (problem.free(1) & (q.array_r != 0)) / self._measure.stiffness(1)
        pp, pq, qq = problem.sum(
            [a.array_r * b.array_r @ counted for a, b in ((p, p), (p, q), (q, q))]
        )
        if pp > 0 and qq > 0:
            weight = self.weights[0] * pq / qq
            is_alike = abs(pq) > _LEAST_LIKENESS * math.sqrt(pp) * math.sqrt(qq)
            self._couplings_match = is_alike and weight * self.weights[1] > 0
            if self._couplings_match:
                self.weights[1] = weight

    def dot(self, forces: np.ndarray, step: np.ndarray, block: int | None = None) -> float:
        if block is not None:
            return self.weights[block] * self.problem.dot(forces, step)
        u, c = self.problem.slices[0], self.problem.slices[1]
        local = self.weights[0] * (forces[u] @ step[u]) + self.weights[1] * (forces[c] @ step[c])
        return float(self.problem.sum(local))

    def slope(self, direction: np.ndarray, block: int | None = None) -> float:
        return self.dot(self.problem.residual(block), direction, block)

    def rise(self, start: Point, block: int | None = None) -> float:
        """From `start` to the current point, which differs from it in `block` only."""
        problem, end = self.problem, self.problem.point
        if problem.has_energy:
            before, after = (problem.energy(at) for at in (start, end))
            noise = _ENERGY_ROUND_OFF if self._is_exact else _QUADRATURE_ERROR
            if not abs(after - before) <= noise * abs(before):
                return after - before
        step = (end.x - start.x)[problem.slices[block]]
        forces = (problem.forces(block, start) + problem.forces(block, end)) / 2
        if not self._is_exact:  # Simpson's rule
            forces = (forces + 2 * problem.forces(block, Point((start.x + end.x) / 2))) / 3
        return self.dot(forces, step, block)


def _share_quadrature(energy: ufl.BaseForm | None, residual: ufl.BaseForm) -> bool:
    """Where a script sets no degree, UFL estimates another one for each form."""
    if not (isinstance(energy, ufl.Form) and isinstance(residual, ufl.Form)):
        return False
    first, second = (
        {integral.metadata().get("quadrature_degree") for integral in form.integrals()}
        for form in (energy, residual)
    )
    return first == second and None not in first
