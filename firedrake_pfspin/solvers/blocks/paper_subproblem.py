"""A block as the paper solves it."""

from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.blocks.effort import Effort
from firedrake_pfspin.solvers.blocks.operators import BlockOperators
from firedrake_pfspin.solvers.blocks.options import BlockOptions
from firedrake_pfspin.solvers.blocks.subproblem import Subproblem
from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.solvers.convergence.merit import Merit
from firedrake_pfspin.solvers.convergence.stopping import NO_ATOL, ROUND_OFF, StoppingTest
from firedrake_pfspin.solvers.linear.lag import DiagonalLag
from firedrake_pfspin.solvers.linear.tuning import TUNING

_SNES_ATOL, _KSP_ATOL = 1e-7, 1e-9
#: A block that needs more is no phase field of a few cells' width, and multigrid takes over.
_MOST_SOR_ITERATIONS = 100
#: Multigrid can fail on a constraint across a broken zone, and a factorisation takes over.
_MOST_CONSTRAINED_ITERATIONS = 400


class PaperSubproblem(Subproblem):
    """Newton's method with the paper's tolerances, in its variant ND, NK or INK.

    The absolute ones are for kN and mm. They give way where they would leave the block
    unsolved, or ask for less than round-off.
    """

    def __init__(
        self,
        merit: Merit,
        block: int,
        outer: PETSc.SNES,
        options: BlockOptions,
        counts: IterationCounts,
        stopping: StoppingTest,
        direct: bool,
        inexact: bool,
    ) -> None:
        self._stopping = stopping
        self._fits = {name: f"{name}_atol" not in options.values for name in ("snes", "ksp")}
        outer_atol = outer.getTolerances()[1]
        self._ksp_atol = _KSP_ATOL if outer_atol == NO_ATOL else min(_KSP_ATOL, outer_atol / 100)
        self._direct, self._inexact = direct, inexact
        super().__init__(merit, block, outer, options, counts)

    def _choose(self) -> BlockOperators:
        options, nature, ranks = self._options, self._nature, self.problem.comm.size
        options.add_defaults(
            {
                "snes_rtol": 1e-6,
                "snes_stol": 0.0,
                # Two blocks under their tolerance can leave the coupled residual above its own.
                "snes_force_iteration": True,
                "ksp_rtol": 1e-4 if self._inexact else 1e-9,
            }
        )
        lag, softening = None, 0.0
        if self._direct or (self._is_constrained and self._is_hard):
            options.add_linear_solver("cholesky" if nature.is_definite else "lu", "bcgs", ranks)
        elif options.has_any("pc_") or not (nature.is_definite or self._is_constrained):
            # A user who addresses the preconditioner gets PETSc's defaults, as the paper had.
            options.add_linear_solver("hypre", "bcgs", ranks)
        elif self._is_constrained:
            self._use_multigrid_by_field()
            self._most_iterations, lag, softening = _MOST_CONSTRAINED_ITERATIONS, DiagonalLag(), 1.0
            options.add_defaults({"ksp_max_it": _MOST_CONSTRAINED_ITERATIONS})
            options.add_linear_solver("fieldsplit", "gmres", ranks)
        elif self._is_phase:
            options.add_linear_solver("hypre" if self._is_hard else "sor", "cg", ranks)
            options.add_defaults({} if self._is_hard else TUNING["sor"])
            self._most_iterations = _MOST_SOR_ITERATIONS
        else:
            options.add_linear_solver("hypre", "cg", ranks)
            options.add_defaults(TUNING["hypre"])
            lag = DiagonalLag()
        return BlockOperators(self.problem, self.block, lag, softening)

    def _fit_tolerances(self, effort: Effort) -> None:
        problem, ksp = self.problem, self.linear.ksp
        problem.matrices.renew_diagonal(self.block)
        (norm,) = problem.norms(problem.residual(self.block))
        # The residual's norm at which the scaled residual would be 1.
        unit = norm / max(self._stopping.measure.of(self.block), ROUND_OFF)
        if not unit >= 0:
            return
        solved = unit * self._stopping.scaled_tol
        if self._fits["snes"]:
            self.snes.setTolerances(atol=max(min(_SNES_ATOL, solved), unit * ROUND_OFF))
        if self._fits["ksp"]:
            # The other norms measure the correction, which is no force.
            is_force = ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED
            ksp.setTolerances(atol=min(self._ksp_atol, solved / 100) if is_force else 0.0)
