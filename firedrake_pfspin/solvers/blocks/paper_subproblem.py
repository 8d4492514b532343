"""A block as the paper solves it."""

from firedrake.petsc import PETSc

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
        options.add_defaults(
            {
                "snes_rtol": 1e-6,
                "snes_stol": 0.0,
                # Two blocks under their tolerance can leave the coupled residual above its own.
                "snes_force_iteration": True,
                "ksp_rtol": 1e-4 if inexact else 1e-9,
            }
        )
        is_definite = merit.is_definite(block)
        # A user who addresses the preconditioner gets PETSc's defaults, as the paper had.
        is_tuned = is_definite and not direct and not options.has_any("pc_")
        if is_tuned:
            options.add_linear_solver(("hypre", "sor")[block], "cg", outer.comm.size)
            options.add_defaults(TUNING[options.values["pc_type"]])
        else:
            factorisation = "cholesky" if is_definite else "lu"
            options.add_linear_solver(factorisation if direct else "hypre", "bcgs", outer.comm.size)
        self._tries_sor = is_tuned and block == 1
        lag = DiagonalLag() if is_tuned and block == 0 else None
        super().__init__(merit, block, outer, options, counts, lag)

    def update_preconditioner(self) -> None:
        if self._tries_sor and self.linear.ksp.getIterationNumber() > _MOST_SOR_ITERATIONS:
            self._tries_sor, pc = False, self.linear.ksp.getPC()
            pc.setType("hypre")
            pc.setHYPREType("boomeramg")
        super().update_preconditioner()

    def _fit_tolerances(self) -> None:
        problem, ksp = self.problem, self.linear.ksp
        problem.renew_diagonal(self.block)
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
