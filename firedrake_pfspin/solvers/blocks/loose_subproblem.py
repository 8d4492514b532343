"""A block as `TrustRegionSPIN` solves it."""

from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.blocks.options import BlockOptions
from firedrake_pfspin.solvers.blocks.subproblem import Subproblem
from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.solvers.convergence.iteration import Reason, Step
from firedrake_pfspin.solvers.convergence.merit import Merit
from firedrake_pfspin.solvers.convergence.scaled_residual import ScaledResidual
from firedrake_pfspin.solvers.linear.factor import load_library
from firedrake_pfspin.solvers.linear.lag import Lag
from firedrake_pfspin.solvers.linear.patched import PatchedCholesky
from firedrake_pfspin.solvers.linear.tuning import TUNING

#: Up to here, a whole factor on every rank is faster than one that MUMPS distributes.
MOST_REDUNDANT_RANKS = 4
# To relative tolerances only, so that units do not matter.
_BOTH_BLOCKS = {
    "snes_atol": 0.0,
    "snes_stol": 0.0,
    "ksp_type": "cg",
    "ksp_norm_type": "natural",
    "ksp_atol": 0.0,
    "ksp_max_it": 500,
}
_EACH_BLOCK = (
    {"snes_rtol": 0.1, "snes_max_it": 1, "ksp_rtol": 0.05},
    {"snes_rtol": 0.03, "snes_max_it": 6, "ksp_rtol": 0.01},
)
# Around a long, fully broken crack, multigrid can need hundreds. Any iterate of CG descends.
_ROUGH_MULTIGRID = {"ksp_max_it": 40, "ksp_converged_maxits": True}


class LooseSubproblem(Subproblem):
    """A few Newton steps, each solved roughly by CG with a lagged preconditioner."""

    #: Full Newton steps find a penalty's active set sooner, but may raise the energy.
    takes_full_steps = False
    #: The scaled residual under which the block is left alone.
    enough = 0.0

    def __init__(
        self,
        merit: Merit,
        block: int,
        outer: PETSc.SNES,
        options: BlockOptions,
        counts: IterationCounts,
        measure: ScaledResidual,
        direct: bool,
        patience: int,
    ) -> None:
        self._measure = measure
        self._has_users_atol = options.has_any("snes_atol")
        self._is_one_step = block == 0 and not options.has_any("snes_")
        pc_type, patched = _preconditioner(block, options, direct, outer.comm)
        if pc_type == "hypre" and not options.has_any("pc_type", "ksp_type", "ksp_max_it"):
            options.add_defaults(_ROUGH_MULTIGRID)
        options.add_defaults(_BOTH_BLOCKS | _EACH_BLOCK[block])
        options.add_linear_solver(pc_type, "cg", outer.comm.size)
        options.add_defaults(TUNING.get(options.values["pc_type"], {}))
        # A penalty changes block 1 too much for an old preconditioner to serve.
        lag = Lag(patience, patched) if block == 0 else None
        super().__init__(merit, block, outer, options, counts, lag)

    def solve(self) -> bool:
        if not self._has_users_atol and self._measure.of(self.block) <= self.enough:
            return True
        if not self._is_one_step:
            return super().solve()
        # The SNES would take the same step, and then assemble a residual that nothing reads.
        self._counts.block_nonlinear[self.number] += 1
        return self.newton_step().reason != Reason.DIVERGED_LINEAR_SOLVE

    @property
    def converged(self) -> bool:
        """A rough solve may move little while it is far from the solution."""
        return False

    def newton_step(self) -> Step:
        if not self.takes_full_steps:
            return super().newton_step()
        direction = self._descent_direction()
        if direction is None:
            return Step(reason=Reason.DIVERGED_LINEAR_SOLVE)
        self.problem.move(self.problem.x[self.problem.slices[self.block]] + direction, self.block)
        return Step()

    def _fit_tolerances(self) -> None:
        if not self._has_users_atol:
            (norm,) = self.problem.norms(self.problem.residual(self.block))
            atol = norm * self.enough / self._measure.of(self.block)
            self.snes.setTolerances(atol=atol if atol > 0 else 0.0)


def _preconditioner(
    block: int, options: BlockOptions, direct: bool, comm: PETSc.Comm
) -> tuple[str, PatchedCholesky | None]:
    """The default `pc_type`, and what takes its place."""
    if block == 1:
        # With a few cells across a crack, this block is well conditioned at any size.
        # Incomplete Cholesky is no faster, and breaks down on a penalty.
        return "sor", None
    if not direct:
        return "hypre", None
    if comm.size > MOST_REDUNDANT_RANKS or not PETSc.Sys.hasExternalPackage("cholmod"):
        return "cholesky", None
    is_ours = not options.has_any("pc_", "mat_", "redundant_", "ksp_type")
    if is_ours and (library := load_library(comm.tompi4py())):
        return "none", PatchedCholesky(library)
    return "redundant" if comm.size > 1 else "cholesky", None
