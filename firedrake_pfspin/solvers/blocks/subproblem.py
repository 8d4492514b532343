"""The nonlinear problem of one block, with the other blocks held."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.blocks.block_snes import BlockSNES
from firedrake_pfspin.solvers.blocks.effort import USUAL, Effort
from firedrake_pfspin.solvers.blocks.linear_solver import LinearBlock
from firedrake_pfspin.solvers.blocks.operators import BlockOperators
from firedrake_pfspin.solvers.blocks.options import BlockOptions
from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.solvers.convergence.iteration import Reason
from firedrake_pfspin.solvers.convergence.merit import Merit
from firedrake_pfspin.solvers.linear.band import CrackBandPC
from firedrake_pfspin.solvers.linear.by_field import options_by_field, split_by_field
from firedrake_pfspin.solvers.linear.stiffening import Solve, Stiffened

#: A block that ends so has done what it could. The coupled residual judges the result.
_TOLERATED = (Reason.DIVERGED_MAX_IT, Reason.DIVERGED_LINE_SEARCH, Reason.DIVERGED_LOCAL_MIN)


class Subproblem(ABC):
    """A subclass chooses the solver, and chooses again when the block turns out to be unsymmetric,
    or too hard for a preconditioner that was only tried."""

    #: With more Krylov iterations than this, or a failure, the preconditioner gives way.
    _most_iterations: int | None
    #: The context of a Python PC that takes the place of the one in the options.
    _own_pc: object

    def __init__(
        self,
        merit: Merit,
        block: int,
        outer: PETSc.SNES,
        options: BlockOptions,
        counts: IterationCounts,
    ) -> None:
        self.problem = problem = merit.problem
        self.block, self.number, self._merit = block, problem.groups.numbers[block], merit
        self._options, self._counts, self._indent = options, counts, outer.getTabLevel() + 1
        self._nature, self._is_phase = problem.natures[block], block in problem.groups.phase_blocks
        #: Multigrid can take neither a saddle nor a dense row as it is.
        self._is_constrained = self._nature.is_saddle or bool(problem.groups.real_fields[block])
        self._stack, self._is_hard = ExitStack(), False
        problem.matrices.judge_symmetry(block)
        self._set_up()

    @property
    def snes(self) -> PETSc.SNES:
        return self._solver.snes

    @property
    def linear(self) -> LinearBlock:
        return self._solver.linear

    @property
    def converged(self) -> bool:
        return self.snes.getConvergedReason() >= 0

    @contextmanager
    def active(self) -> Iterator[None]:
        """Surrounds an outer solve."""
        with self._stack:
            self._stack.enter_context(self._solver.active())
            yield

    def solve(self, effort: Effort = USUAL) -> bool:
        """Move the problem to the block's solution. False means that the solve broke down."""
        size = self.problem.largest(self.problem.residual(self.block))
        if not 0 < size < float("inf"):
            return size == 0
        self._judge_symmetry()
        self._choose_again()
        is_solved = self._solve(effort)
        if self._most_iterations:
            self._is_hard |= self.linear.failed or self._is_slow(self._most_iterations)
        return is_solved or (self._choose_again() and self._solve(effort))

    def update_preconditioner(self) -> None:
        """Follow the block as it has been assembled."""
        self._choose_again()
        self._solver.operators.update_preconditioner()

    def inverse(self, rtol: float) -> Solve:
        """Of the block at the current point, which has been assembled."""
        solve = partial(self.linear.solve, rtol=rtol)
        stiffening = self.problem.matrices.stiffening(self.block)
        return solve if stiffening is None else Stiffened(solve, stiffening, self.problem.dot)

    def _solve(self, effort: Effort) -> bool:
        self._fit_tolerances(effort)
        reason = self._solver.solve(effort.takes_full_steps)
        return reason > 0 or reason in _TOLERATED

    def _is_slow(self, most_iterations: int) -> bool:
        return self.linear.ksp.getIterationNumber() > most_iterations

    def _judge_symmetry(self) -> None:
        self.problem.matrices.judge_symmetry(self.block)

    def _choose_again(self) -> bool:
        if self._chosen_for == (self._nature.is_symmetric, self._is_hard):
            return False
        self._stack.close()
        self._set_up()
        self._stack.enter_context(self._solver.active())
        return True

    def _set_up(self) -> None:
        self._chosen_for = self._nature.is_symmetric, self._is_hard
        self._options.forget_defaults()
        self._most_iterations, self._own_pc, self._is_by_field = None, None, False
        operators = self._choose()
        self._solver = BlockSNES(
            self._merit, self.block, self._indent, self._options, operators, self._counts
        )
        if self._is_by_field:
            split_by_field(self.linear.ksp.getPC(), self.problem.groups, self.block)
        if self._own_pc:
            self.linear.use_python_pc(self._own_pc)
        if self._options.is_on("crack_band"):
            self.linear.use_python_pc(band := CrackBandPC(self.linear.ksp.getPC()))
            if operators.lag and not operators.lag.patched:
                operators.lag.patched = band

    def _use_multigrid_by_field(self) -> None:
        self._is_by_field = True
        self._options.add_defaults(options_by_field(self.problem.groups, self.block))

    @abstractmethod
    def _choose(self) -> BlockOperators:
        """Add the defaults to the options."""

    @abstractmethod
    def _fit_tolerances(self, effort: Effort) -> None:
        """Called before each solve."""
