"""What judges a step: the energy, or the residual's work."""

import numpy as np
import ufl

from firedrake_pfspin.assembly.probing import product
from firedrake_pfspin.solvers.convergence.scaled_residual import ScaledResidual
from firedrake_pfspin.solvers.problem.couplings import Likeness, likeness
from firedrake_pfspin.solvers.problem.split_problem import SplitProblem
from firedrake_pfspin.solvers.problem.unknowns import Point

#: Two energies that are closer than this, relative to their size, differ by round-off.
_ENERGY_ROUND_OFF = 1e-13
#: The same for an objective whose quadrature may not be that of the residual.
_QUADRATURE_ERROR = 1e-4


class Merit:
    r"""The energy, or without one the work :math:`\int_0^1 F(x + t d) \cdot d \, dt` of a step d.

    If F is a derivative, the work is the change in its energy. With a history field there is no
    energy, but the work still tells a step that the forces drive from one that they resist.
    A script may have multiplied an equation by any number, which `weights` undo.
    """

    def __init__(self, problem: SplitProblem, measure: ScaledResidual) -> None:
        self.problem, self.measure = problem, measure
        #: Of each block's equation. Its nature has those of its fields.
        self.weights = [nature.sign for nature in problem.natures]
        self._couplings_match = [True for _ in problem.blocks]
        self._is_exact = _share_quadrature(problem.context.energy, problem.context.residual)

    def __str__(self) -> str:
        return "energy" if self.problem.has_energy else "residual's work"

    def descends(self) -> bool:
        """Whether the whole problem is close to a minimisation."""
        natures = self.problem.natures
        return all(self._couplings_match) and all(nature.is_minimisation for nature in natures)

    def weigh(self, slack: float = 0.0) -> None:
        """Find the factors on the equations that make the Jacobian most nearly symmetric."""
        problem, main = self.problem, self.problem.groups.main
        for block in () if problem.has_energy else sorted(set(problem.blocks) - {main}):
            sign, found = problem.natures[block].sign, self._likeness(block, slack)
            if found is not None and found.cosine > 0:
                weight = self.weights[main] * found.factor
                self._couplings_match[block] = found.is_alike and weight * sign > 0
                is_usable = self._couplings_match[block]
                self.weights[block] = weight if is_usable else sign * abs(weight) / found.cosine
            elif block in problem.groups.other_blocks:
                # A field that only drives, or only follows, counts as much as the displacement.
                self._couplings_match[block] = False
                sizes = [self.measure.state(each) for each in (main, block)]
                self.weights[block] = sign * ((sizes[0] / sizes[1]) ** 2 if all(sizes) else 1.0)

    def _likeness(self, block: int, slack: float) -> Likeness | None:
        """Both couplings act on the displacement, which gives the driving energy at each node."""
        problem, groups = self.problem, self.problem.groups
        upper = problem.matrices.assembled(groups.main, block, slack=slack)
        lower = problem.matrices.assembled(block, groups.main, slack=slack)
        if upper is None or lower is None:
            return None
        u = problem.x[problem.slices[groups.main]] * self._is_leading(groups.main)
        wanted, found = product(upper, u, transposed=True), product(lower, u)
        # A history field drives only the nodes at which it grows.
        counted = problem.free(block) & (found != 0) & self._is_leading(block)
        return likeness(wanted, found, problem.comm, counted / self.measure.stiffness(block))

    def _is_leading(self, block: int) -> np.ndarray:
        groups = self.problem.groups
        marks = np.zeros(len(groups.positions[block]), dtype=bool)
        marks[groups.parts[block][groups.leaders[block]]] = True
        return marks

    def entry_weights(self) -> np.ndarray:
        """Positive multiples of the weights, with signs that make each field's diagonal positive.
        A saddle's symmetric part is then positive too."""
        problem, weights = self.problem, np.empty_like(self.problem.x)
        for block, nature in enumerate(problem.natures):
            for field, part in problem.groups.parts[block].items():
                weight = self.weights[block] * nature.factors[field]
                weights[problem.slices[block]][part] = (
                    -weight if field in nature.multipliers else weight
                )
        return weights

    def dot(self, forces: np.ndarray, step: np.ndarray, block: int | None = None) -> float:
        problem, local = self.problem, 0.0
        for each in problem.blocks if block is None else (block,):
            within = problem.slices[each if block is None else None]
            left, right, factors = forces[within], step[within], problem.natures[each].factors
            for field, part in problem.groups.parts[each].items():
                local += self.weights[each] * factors[field] * (left[part] @ right[part])
        return float(problem.sum(local))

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
