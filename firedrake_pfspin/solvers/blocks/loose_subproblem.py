"""A block as `TrustRegionSPIN` solves it."""

from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.blocks.effort import USUAL, Effort
from firedrake_pfspin.solvers.blocks.operators import BlockOperators
from firedrake_pfspin.solvers.blocks.options import BlockOptions
from firedrake_pfspin.solvers.blocks.subproblem import Subproblem
from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.solvers.convergence.iteration import Reason
from firedrake_pfspin.solvers.convergence.merit import Merit
from firedrake_pfspin.solvers.linear.lag import Lag
from firedrake_pfspin.solvers.linear.library import load_library
from firedrake_pfspin.solvers.linear.patched import PatchedFactor
from firedrake_pfspin.solvers.linear.smoother import Smoother
from firedrake_pfspin.solvers.linear.tuning import TUNING

#: Every rank repeats the factor of the interface between the ranks, which grows with their number.
MOST_FACTOR_RANKS = 4
# To relative tolerances only, so that units do not matter.
_EVERY_BLOCK = {"snes_atol": 0.0, "snes_stol": 0.0, "ksp_atol": 0.0, "ksp_max_it": 500}
_PHASE_FIELD = {"snes_rtol": 0.03, "snes_max_it": 6, "ksp_rtol": 0.01}
_OTHER_BLOCK = {"snes_rtol": 0.1, "snes_max_it": 1, "ksp_rtol": 0.05}
_PERSISTENT_STEPS = 10
_ACCURATE_KSP_RTOL = 1e-4
#: Of Gauss-Seidel. A third one costs less than the Krylov iterations that it saves.
_SWEEPS = 3
_CG = {"ksp_type": "cg", "ksp_norm_type": "natural"}
# Around a long, fully broken crack, multigrid can need hundreds. Any iterate of CG descends.
_ROUGH_MULTIGRID = {"ksp_max_it": 40, "ksp_converged_maxits": True}
#: In the mean over all solves. With a few cells across a crack, SOR needs far fewer at any size,
#: but not at the fourth order.
_MOST_SOR_ITERATIONS, _MOST_CONSTRAINED_ITERATIONS = 10, 100
_MOST_MULTIGRID_ITERATIONS = 20
#: The mean is taken over this many solves at least.
_LEAST_SOLVES = 8
#: The factor's pivots grow by its inverse, and it errs by this share in the constraints.
_SOFTENING = 1e-4
#: A test of symmetry costs two products, so it is made in one of this many solves.
_SOLVES_PER_JUDGEMENT = 8


class LooseSubproblem(Subproblem):
    """A few Newton steps, each solved roughly by CG or GMRES with a lagged preconditioner."""

    def __init__(
        self,
        merit: Merit,
        block: int,
        outer: PETSc.SNES,
        options: BlockOptions,
        counts: IterationCounts,
        direct: bool,
        patience: int,
    ) -> None:
        self._measure, self._direct, self._patience = merit.measure, direct, patience
        self._has_users_atol, self._solves, self._iterations = options.has_any("snes_atol"), 0, 0
        self._library = load_library(merit.problem.comm)
        super().__init__(merit, block, outer, options, counts)

    def solve(self, effort: Effort = USUAL) -> bool:
        if not self._has_users_atol and self._measure.of(self.block) <= effort.enough:
            return True
        if not effort.is_accurate:
            return super().solve(effort)
        ksp = self.linear.ksp
        ksp.setTolerances(rtol=min(rtol := ksp.getTolerances()[0], _ACCURATE_KSP_RTOL))
        try:
            return super().solve(effort)
        finally:
            ksp.setTolerances(rtol=rtol)

    @property
    def converged(self) -> bool:
        """A rough solve may move little while it is far from the solution."""
        return False

    def _solve(self, effort: Effort) -> bool:
        if not (self._is_phase or self._options.has_any("snes_max_it")):
            self.snes.setTolerances(max_it=_PERSISTENT_STEPS if effort.is_persistent else 1)
        if self._is_phase or effort.is_persistent or self._options.has_any("snes_"):
            return super()._solve(effort)
        # The SNES would take the same step, and then assemble a residual that nothing reads.
        self._counts.block_nonlinear[self.number] += 1
        return (
            self._solver.newton.step(effort.takes_full_steps).reason != Reason.DIVERGED_LINEAR_SOLVE
        )

    def _is_slow(self, most_iterations: int) -> bool:
        """A penalty makes a few solves hard, and would spoil a lagged factor in all of them."""
        self._iterations += self.linear.ksp.getIterationNumber()
        return self._iterations > most_iterations * max(self._solves, _LEAST_SOLVES)

    def _judge_symmetry(self) -> None:
        self._solves += 1
        if self._solves % _SOLVES_PER_JUDGEMENT == 2:
            super()._judge_symmetry()

    def _fit_tolerances(self, effort: Effort) -> None:
        if not self._has_users_atol:
            (norm,) = self.problem.norms(self.problem.residual(self.block))
            measure = self._measure.of(self.block)
            atol = norm * effort.enough / measure if measure else 0.0
            self.snes.setTolerances(atol=atol if atol > 0 else 0.0)

    def _choose(self) -> BlockOperators:
        options, patched, softening = self._options, None, 0.0
        is_default = not options.has_any("pc_type", "ksp_type", "ksp_max_it")
        is_smoothed = self._is_phase and not (self._is_hard or self._is_constrained)
        is_symmetric = self._nature.is_minimisation if is_smoothed else self._nature.is_definite
        if is_smoothed:
            # Incomplete Cholesky is no faster, and breaks down on a penalty.
            pc_type, self._most_iterations = "sor", _MOST_SOR_ITERATIONS if is_default else None
        elif self._direct or (self._is_constrained and self._is_hard):
            pc_type, patched = self._factorisation()
            softening = _SOFTENING if patched else 0.0
        elif self._is_constrained and not options.has_any("pc_type"):
            self._use_multigrid_by_field()
            pc_type, softening, is_symmetric = "fieldsplit", 1.0, False
            self._most_iterations = _MOST_CONSTRAINED_ITERATIONS
        else:
            pc_type = "hypre"
            options.add_defaults(_ROUGH_MULTIGRID if is_default else {})
            if not options.has_any("pc_type") and self._library:
                self._choose_band()
        options.add_defaults(_CG if is_symmetric else {"ksp_type": "gmres"})
        options.add_defaults(_EVERY_BLOCK | (_PHASE_FIELD if self._is_phase else _OTHER_BLOCK))
        options.add_linear_solver(pc_type, "cg", self.problem.comm.size)
        options.add_defaults(TUNING.get(options.values["pc_type"], {}))
        # A penalty changes a phase field's block too much for an old preconditioner to serve.
        lag = None if is_smoothed else Lag(0 if self._is_phase else self._patience, patched)
        operators = BlockOperators(self.problem, self.block, lag, softening)
        self._own_pc = patched
        if is_smoothed and not options.has_any("pc_") and self._library:
            self._own_pc = Smoother(self._library, operators.both[1], _SWEEPS)
        return operators

    def _choose_band(self) -> None:
        """In a solid the band is a slab, whose factor pays only once multigrid alone is slow."""
        mesh = self.problem.context.solution.subfunctions[0].function_space().mesh()
        if mesh.topological_dimension < 3 or (self._is_hard and not self._is_phase):
            self._options.add_defaults({"crack_band": True})
        elif not (self._is_hard or self._options.has_any("crack_band")):
            self._most_iterations = _MOST_MULTIGRID_ITERATIONS

    def _factorisation(self) -> tuple[str, PatchedFactor | None]:
        """The default `pc_type`, and what takes its place."""
        comm, is_definite = self.problem.comm, self._nature.is_definite
        distributed = "cholesky" if is_definite else "lu"
        if comm.size > MOST_FACTOR_RANKS or not PETSc.Sys.hasExternalPackage("cholmod"):
            return distributed, None
        is_ours = not self._options.has_any("pc_", "mat_", "redundant_", "ksp_type")
        if is_ours and self._library:
            dense_rows = self.problem.groups.dense_rows(self.block)
            return "none", PatchedFactor(self._library, is_definite, dense_rows)
        return "redundant" if comm.size > 1 and is_definite else distributed, None
