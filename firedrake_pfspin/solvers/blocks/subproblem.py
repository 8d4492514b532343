"""The nonlinear problem of one block, with the other block held."""

import math
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.errors import UnsupportedError
from firedrake_pfspin.solvers.blocks.line_search import search_descent, search_residual
from firedrake_pfspin.solvers.blocks.linear_solver import BlockForms, LinearBlock
from firedrake_pfspin.solvers.blocks.options import BlockOptions
from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.solvers.convergence.iteration import Reason, Step, iterate
from firedrake_pfspin.solvers.convergence.merit import Merit
from firedrake_pfspin.solvers.linear.lag import Lag

#: Relative to the diagonal, tried in turn on a block that is singular or not convex.
_SHIFTS = (1e-8, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0)

#: A block that ends so has done what it could. The coupled residual judges the result.
_TOLERATED = (Reason.DIVERGED_MAX_IT, Reason.DIVERGED_LINE_SEARCH, Reason.DIVERGED_LOCAL_MIN)


class Subproblem:
    """A SNES for one block: Newton's method of the paper, unless the options choose another."""

    def __init__(
        self,
        merit: Merit,
        block: int,
        outer: PETSc.SNES,
        options: BlockOptions,
        counts: IterationCounts,
        lag: Lag | None = None,
    ) -> None:
        self.problem = problem = merit.problem
        self.block, self.number, self._merit = block, problem.groups.numbers[block], merit
        self._options, self._counts, self._lag = options, counts, lag
        self._x, self._f = problem.new_vector(block), problem.new_vector(block)
        self._has_own_pmat = problem.context.preconditioning_form is not None
        self._forms = BlockForms(problem.context, problem.groups.fields[block], options)

        self.snes = snes = PETSc.SNES().create(outer.comm)
        snes.setOptionsPrefix(options.prefix)
        snes.incrementTabLevel(1, parent=outer)
        if self._forms.dm is not None:
            snes.setDM(self._forms.dm)
        if any(key.startswith("snes_linesearch") for key in options.values):
            options.add_defaults({"snes_type": "newtonls"})
        self._is_ours = "snes_type" not in options.values
        if self._is_ours:
            snes.setType("python")
            snes.setPythonContext(_Newton(weakref.proxy(self)))
        self.linear = LinearBlock(snes.getKSP(), self.number, self._x, counts)
        pmat = problem.matrix(block, block, self._has_own_pmat)
        if lag:
            pmat = lag.copy = self._preconditioning_block().duplicate()
        self._operators = (problem.matrix(block, block), pmat)
        for matrix in self._operators:
            problem.groups.attach_null_spaces(problem.context, block, matrix)
        self.linear.ksp.setOperators(*self._operators)
        with self.active():
            snes.setFromOptions()
        if lag and lag.patched:
            self.linear.use_python_pc(lag.patched)

    @contextmanager
    def active(self) -> Iterator[None]:
        """What the block needs around it during an outer solve."""
        # PETSc keeps callbacks on the DM, which other solvers may share.
        self.snes.setFunction(self._form_function, self._f)
        self.snes.setJacobian(self._form_jacobian, *self._operators)
        self.snes.setObjective(self._form_objective if self.problem.has_energy else None)
        with self._options.inserted(), self._forms.attached():
            yield

    def solve(self) -> bool:
        """Move the problem to the block's solution. False means that the solve broke down."""
        problem, part = self.problem, self.problem.slices[self.block]
        if problem.bounds is not None and not self._is_ours:
            self._forward_bounds(problem.bounds[0][part], problem.bounds[1][part])
        if problem.largest(problem.residual(self.block)) == 0:
            return True
        self._x.array[:] = problem.x[part]
        self._fit_tolerances()
        self.snes.solve(None, self._x)
        self._follow(self._x)
        self._counts.block_nonlinear[self.number] += self.snes.getIterationNumber()
        if not self._is_ours:
            self._counts.block_linear[self.number] += self.snes.getLinearSolveIterations()
        reason = self.snes.getConvergedReason()
        return reason > 0 or reason in _TOLERATED

    @property
    def converged(self) -> bool:
        return self.snes.getConvergedReason() >= 0

    def newton_step(self) -> Step:
        """One iteration of the paper's Algorithm 2."""
        direction = self._descent_direction()
        if direction is None:
            return Step(reason=Reason.DIVERGED_LINEAR_SOLVE)
        if self._merit.blocks_descend:
            step = search_descent(self._merit, direction, self.block)
        else:
            step = search_residual(self.problem, direction, self.block)
        return Step(complete=step >= 1) if step else Step(reason=Reason.DIVERGED_LINE_SEARCH)

    def update_preconditioner(self) -> None:
        """Follow a new Jacobian block. The KSP sets its PC up when it sees the change."""
        if self._lag:
            self._lag.follow(self._preconditioning_block())
        elif self._has_own_pmat:
            self._preconditioning_block()

    def _fit_tolerances(self) -> None:
        """Called before each solve."""

    def _preconditioning_block(self) -> PETSc.Mat:
        return self.problem.jacobian(self.block, self.block, self._has_own_pmat)

    def _descent_direction(self) -> np.ndarray | None:
        residual = self.problem.residual(self.block)
        self.snes.computeJacobian(self._x, *self._operators)
        for shift in (0.0, *(_SHIFTS if self._merit.blocks_descend else ())):
            if shift:
                self._shift_diagonal(shift)
            direction = self.linear.solve(-residual)
            if self._lag:
                self._lag.count(self.linear.ksp.getIterationNumber())
            if self._is_usable(direction):
                return self._stiffened(direction)
        return None

    def _stiffened(self, direction: np.ndarray) -> np.ndarray:
        """Sherman and Morrison's formula."""
        if (stiffening := self.problem.stiffening(self.block)) is None:
            return direction
        size, w = stiffening
        response = size * self.linear.solve(w)
        along, compliance = self.problem.sum([w @ direction, w @ response])
        stiffened = direction - along / (1 + compliance) * response
        # After rough solves, it need not descend.
        if compliance > 0 and self._is_usable(stiffened):
            return stiffened
        return direction / (1 + max(compliance, 0.0))

    def _is_usable(self, direction: np.ndarray) -> bool:
        if self.linear.failed:
            return False
        return not self._merit.blocks_descend or self._merit.slope(direction, self.block) <= 0

    def _shift_diagonal(self, shift: float) -> None:
        matrix = self._operators[0]
        diagonal = matrix.getDiagonal()
        size = np.abs(diagonal.array_r)
        # A node inside a fully broken zone has no stiffness of its own to be relative to.
        shift = math.copysign(shift, self._merit.weights[self.block])
        diagonal.array[:] += shift * np.maximum(size, 1e-6 * self.problem.largest(size))
        matrix.setDiagonal(diagonal)
        self.problem.forget_jacobian(self.block)
        if self._lag and not self._has_own_pmat:
            self._lag.renew(matrix)

    def _forward_bounds(self, *bounds: np.ndarray) -> None:
        if self.snes.getType().startswith("vi"):
            vectors = [self._x.duplicate() for _ in bounds]
            for vector, values in zip(vectors, bounds, strict=True):
                vector.array[:] = np.clip(values, PETSc.NINFINITY, PETSc.INFINITY)
            self.snes.setVariableBounds(*vectors)
        elif self.problem.sum(np.count_nonzero(np.abs(bounds) < PETSc.INFINITY)):
            raise UnsupportedError(
                f"Block {self.number} has bounds, which its SNES {self.snes.getType()!r} cannot "
                "honour. Leave its snes_type and snes_linesearch_* unset, or use vinewtonrsls."
            )

    def _follow(self, vector: PETSc.Vec) -> None:
        """Move to where one of PETSc's own methods stands."""
        if not self._is_ours:
            current = self.problem.x[self.problem.slices[self.block]]
            if self.problem.sum(np.count_nonzero(vector.array_r != current)):
                self.problem.move(vector.array_r, self.block)

    def _form_function(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self._follow(x)
        f.array[:] = self.problem.residual(self.block)

    def _form_objective(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        self._follow(x)
        return self.problem.energy()

    def _form_jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        self._follow(x)
        self.problem.jacobian(self.block, self.block)
        self.update_preconditioner()


BLOCK_FAILED = Step(reason=Reason.DIVERGED_INNER)


def sweep(blocks: Sequence[Subproblem], is_done: Callable[[], bool] = lambda: False) -> Step:
    """The multiplicative sweep: solve for block 0, and unless that `is_done`, for block 1."""
    if not blocks[0].solve():
        return BLOCK_FAILED
    if is_done():
        return Step(is_halfway=True)
    if not blocks[1].solve():
        return BLOCK_FAILED
    return Step(complete=all(block.converged for block in blocks))


class _Newton:
    """PETSc's newtonls has neither the Wolfe search, nor bounds, nor a shift if not convex."""

    def __init__(self, subproblem: Subproblem) -> None:
        self._subproblem = subproblem

    def solve(self, snes: PETSc.SNES, rhs: PETSc.Vec | None, x: PETSc.Vec) -> None:
        subproblem = self._subproblem
        iterate(snes, subproblem.problem, subproblem.block, subproblem.newton_step)
