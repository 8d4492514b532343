"""The SNES of one block, through which its options, monitors and PETSc's own methods act."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin._backend.weak import weakly
from firedrake_pfspin.errors import UnsupportedError
from firedrake_pfspin.solvers.blocks.block_newton import BlockNewton
from firedrake_pfspin.solvers.blocks.linear_solver import BlockForms, LinearBlock
from firedrake_pfspin.solvers.blocks.operators import BlockOperators
from firedrake_pfspin.solvers.blocks.options import BlockOptions
from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.solvers.convergence.iteration import Step, iterate
from firedrake_pfspin.solvers.convergence.merit import Merit
from firedrake_pfspin.solvers.problem.split_problem import SplitProblem


class BlockSNES:
    """It runs `BlockNewton`, unless the options choose another method."""

    def __init__(
        self,
        merit: Merit,
        block: int,
        indent: int,
        options: BlockOptions,
        operators: BlockOperators,
        counts: IterationCounts,
    ) -> None:
        self._problem = problem = merit.problem
        self._block, self._number = block, problem.groups.numbers[block]
        self._options, self.operators, self._counts = options, operators, counts
        self._x, self._f = problem.new_vector(block), problem.new_vector(block)
        self._forms = BlockForms(problem.context, problem.groups.fields[block], options)

        self.snes = snes = PETSc.SNES().create(self._x.comm)
        snes.setOptionsPrefix(options.prefix)
        snes.incrementTabLevel(indent)
        if self._forms.dm is not None:
            snes.setDM(self._forms.dm)
        self.linear = LinearBlock(snes.getKSP(), self._number, self._x, counts)
        self.linear.ksp.setOperators(*operators.both)
        self.newton = BlockNewton(merit, block, operators, self.linear)
        if options.has_any("snes_linesearch"):
            options.add_defaults({"snes_type": "newtonls"})
        # The norm of a block with a constraint mixes units, and a good step can raise it at will.
        options.add_defaults({"snes_divergence_tolerance": "unlimited"})
        self._is_ours = "snes_type" not in options.values
        if self._is_ours:
            snes.setType("python")
            snes.setPythonContext(_Iteration(weakly(self._step), problem, block))
        with self.active():
            snes.setFromOptions()

    @contextmanager
    def active(self) -> Iterator[None]:
        """What the block needs around it during an outer solve."""
        # PETSc keeps callbacks on the DM, which other solvers may share.
        self.snes.setFunction(weakly(self._form_function), self._f)
        self.snes.setJacobian(weakly(self._form_jacobian), *self.operators.both)
        has_minimum = self._problem.has_energy and not self._problem.natures[self._block].is_saddle
        self.snes.setObjective(weakly(self._form_objective) if has_minimum else None)
        with self._options.inserted(), self._forms.attached():
            yield

    def solve(self, takes_full_steps: bool) -> int:
        """Move the problem to where the SNES ends, and return its reason."""
        problem, part = self._problem, self._problem.slices[self._block]
        self._takes_full_steps = takes_full_steps
        if problem.bounds is not None and not self._is_ours:
            self._forward_bounds(*problem.bounds.part(part))
        self._x.array[:] = problem.x[part]
        self.snes.solve(None, self._x)
        self._follow(self._x)
        self._counts.block_nonlinear[self._number] += self.snes.getIterationNumber()
        if not self._is_ours:
            self._counts.block_linear[self._number] += self.snes.getLinearSolveIterations()
        return self.snes.getConvergedReason()

    def _step(self) -> Step:
        return self.newton.step(self._takes_full_steps)

    def _forward_bounds(self, *bounds: np.ndarray) -> None:
        if self.snes.getType().startswith("vi"):
            vectors = [self._x.duplicate() for _ in bounds]
            for vector, values in zip(vectors, bounds, strict=True):
                vector.array[:] = np.clip(values, PETSc.NINFINITY, PETSc.INFINITY)
            self.snes.setVariableBounds(*vectors)
        elif self._problem.sum(np.count_nonzero(np.abs(bounds) < PETSc.INFINITY)):
            raise UnsupportedError(
                f"Block {self._number} has bounds, which its SNES {self.snes.getType()!r} cannot "
                "honour. Leave its snes_type and snes_linesearch_* unset, or use vinewtonrsls."
            )

    def _follow(self, vector: PETSc.Vec) -> None:
        """Move to where one of PETSc's own methods stands."""
        problem = self._problem
        if not self._is_ours:
            current = problem.x[problem.slices[self._block]]
            if problem.sum(np.count_nonzero(vector.array_r != current)):
                problem.move(vector.array_r, self._block)

    def _form_function(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self._follow(x)
        f.array[:] = self._problem.residual(self._block)

    def _form_objective(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        self._follow(x)
        return self._problem.energy()

    def _form_jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        self._follow(x)
        self._problem.matrices.assembled(self._block, self._block)
        self.operators.update_preconditioner()


class _Iteration:
    def __init__(self, step: Callable[[], Step], problem: SplitProblem, block: int) -> None:
        self._step, self._problem, self._block = step, problem, block

    def solve(self, snes: PETSc.SNES, rhs: PETSc.Vec | None, x: PETSc.Vec) -> None:
        iterate(snes, self._problem, self._block, self._step)
