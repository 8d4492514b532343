"""A problem of several blocks, evaluated at one point at a time."""

from weakref import proxy

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin._backend.weak import weakly
from firedrake_pfspin.assembly.checked import scalar_assembler
from firedrake_pfspin.solvers.problem.bounds import VectorBounds
from firedrake_pfspin.solvers.problem.field_forms import FieldForms
from firedrake_pfspin.solvers.problem.fields import FieldGroups
from firedrake_pfspin.solvers.problem.matrices import BlockMatrices
from firedrake_pfspin.solvers.problem.nature import Nature, natures_of
from firedrake_pfspin.solvers.problem.unknowns import Point, Unknowns


class SplitProblem(Unknowns):
    """The energy, the residual and the Jacobian's `matrices`, each computed once for a point.

    An entry is *held* by a Dirichlet condition, or by a bound that the residual pushes against.
    Held entries have a zero residual and a row and column of the identity.
    """

    def __init__(self, forms: FieldForms, groups: FieldGroups) -> None:
        context = forms.context
        super().__init__(context, groups)
        self.has_energy = context.energy is not None
        if self.has_energy:
            self._energy = scalar_assembler(context.energy, context.compiler_parameters)
        self._residuals = [forms.residual(group) for group in groups.fields]
        self.natures: list[Nature] = []
        self.matrices = BlockMatrices(proxy(self), forms, weakly(self.free), self.natures)
        #: The entries of the phase fields.
        self.damage: slice | np.ndarray = slice(self.slices[groups.phase_blocks[0]].start, None)

    def start_from(self, vector: PETSc.Vec, bounds: VectorBounds | None = None) -> None:
        super().start_from(vector, bounds)
        self.matrices.start_solve()
        if not self.natures:
            self.call_user(self.context.before_jacobian)
            self.natures += natures_of(self.matrices.forms, self.groups)
            phase = [self.natures[block] for block in self.groups.phase_blocks]
            if any(nature.is_saddle for nature in phase):
                is_multiplier = np.concatenate([nature.is_multiplier for nature in phase])
                self.damage = np.arange(len(self.x))[self.damage][~is_multiplier]

    def energy(self, at: Point | None = None) -> float:
        return self.once("energy", self._assemble_energy, at)

    def forces(self, block: int | None = None, at: Point | None = None) -> np.ndarray:
        """The residual, with the reactions at held entries.

        Given a block, `at` differs from the current point in that block only.
        """
        if block is not None:
            return self.once(("forces", block), lambda: self._assemble_forces(block), at, block)
        at = at or self.point
        is_known = all(("forces", each) in at.known for each in self.blocks)
        with self.visiting(self.point if is_known else at, None):
            return np.concatenate([self.forces(each, at) for each in self.blocks])

    def residual(self, block: int | None = None) -> np.ndarray:
        if block is None:
            return np.concatenate([self.residual(each) for each in self.blocks])
        return self.once(block, lambda: self._hold(block))[0]

    def free(self, block: int | None = None) -> np.ndarray:
        """Which entries are not held."""
        if self.bounds is None:
            return self.unconstrained[self.slices[block]]
        if block is None:
            return np.concatenate([self.free(each) for each in self.blocks])
        return self.once(block, lambda: self._hold(block))[1]

    def is_finite(self, block: int | None = None) -> bool:
        return self.largest(self.residual(block)) < np.inf

    @PETSc.Log.EventDecorator("PFSplitEnergy")
    def _assemble_energy(self) -> float:
        self.call_user(self.context.before_residual)
        return self._energy()

    @PETSc.Log.EventDecorator("PFSplitResidual")
    def _assemble_forces(self, block: int) -> np.ndarray:
        self.call_user(self.context.before_residual)
        return self._residuals[block]()

    def _hold(self, block: int) -> tuple[np.ndarray, np.ndarray]:
        part = self.slices[block]
        values, free = self.forces(block), self.unconstrained[part]
        if self.bounds is not None:
            # A script may have negated its equation.
            pushes = values if self.natures[block].sign > 0 else -values
            free = free & ~self.bounds.part(part).hold(self.x[part], pushes)
        return np.where(free, values, 0.0), free
