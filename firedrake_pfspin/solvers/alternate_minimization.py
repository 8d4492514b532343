"""Alternate minimization, also known as the staggered scheme."""

from collections.abc import Iterator
from contextlib import contextmanager

from firedrake import dmhooks
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.field_split import BLOCK_FAILED, FieldSplitSNES
from firedrake_pfspin.solvers.iteration import Reason, Step
from firedrake_pfspin.solvers.line_search import ENERGY_ROUND_OFF
from firedrake_pfspin.solvers.options import BlockOptions
from firedrake_pfspin.solvers.problem import Point
from firedrake_pfspin.solvers.subproblem import Subproblem


class AlternateMinimization(FieldSplitSNES):
    r"""Solve :math:`F_u(u, c) = 0` for u, then :math:`F_c(u, c) = 0` for c, and repeat.

    This is Algorithm 1 of Kopaničáková, Kothari and Krause. It stops on the coupled residual.
    It also serves as a nonlinear preconditioner, under the prefix ``npc_``.

    Options, after ``snes_am_``:

    ``direct_solver`` (false)
        Factorise the blocks, instead of BiCGStab with BoomerAMG.
    ``inexact_solve`` (true)
        Solve the blocks' Newton systems to 1e-4 instead of 1e-9.
    ``c_diff_tol``, ``disp_diff_tol`` (0, which is off)
        Also stop when a sweep changes no entry of c, or of u, by more than this.
    ``safeguard`` (false)
        As a preconditioner, go on from its own last result if the outer method raised the energy.

    The blocks take any SNES, KSP and PC option under ``fieldsplit_0_`` and ``fieldsplit_1_``::

        {"snes_type": "python",
         "snes_python_type": "firedrake_pfspin.AlternateMinimization",
         "fieldsplit_0_pc_type": "cholesky"}
    """

    _stem = "snes_am_"
    _defaults = {
        "c_diff_tol": 0.0,
        "disp_diff_tol": 0.0,
        "inexact_solve": True,
        "direct_solver": False,
        "safeguard": False,
    }
    _last_result: Point | None = None

    def _create_block(self, snes: PETSc.SNES, block: int, options: BlockOptions) -> Subproblem:
        direct, inexact = self._settings["direct_solver"], self._settings["inexact_solve"]
        return self._paper_block(snes, block, options, direct, inexact)

    def _set_up(self, snes: PETSc.SNES) -> None:
        super()._set_up(snes)
        dmhooks.add_hook(snes.getDM(), setup=self._forget_last_result)

    def _forget_last_result(self) -> None:
        self._last_result = None

    @contextmanager
    def _solving(self, snes: PETSc.SNES) -> Iterator[None]:
        problem, given = self._problem, self._problem.point
        if self._last_result is not None:
            energy = problem.energy()
            problem.return_to(self._last_result)
            if energy <= problem.energy() + ENERGY_ROUND_OFF * abs(problem.energy()):
                problem.return_to(given)
        yield
        if self._settings["safeguard"] and problem.has_energy:
            self._last_result = problem.point

    @PETSc.Log.EventDecorator("AMSweep")
    def _step(self, snes: PETSc.SNES) -> Step:
        problem, before = self._problem, self._problem.x
        atol = snes.getTolerances()[1]
        was_unsolved = snes.getFunctionNorm() >= atol
        if not self._blocks[0].solve():
            return BLOCK_FAILED
        # The paper's block 1 stands still under its tolerance, which ends the solve half a sweep
        # in. F_c is on a smaller scale than F_u, so this can be half of the sweeps sooner.
        if was_unsolved and problem.norms(problem.residual())[0] < atol:
            return Step()
        if not self._blocks[1].solve():
            return BLOCK_FAILED
        outcome = Step(complete=all(block.converged for block in self._blocks))

        def has_settled(block: int, tolerance: float) -> bool:
            part = problem.slices[block]
            return tolerance > 0 and problem.largest(problem.x[part] - before[part]) <= tolerance

        # In the first sweep u has not yet seen a new c, so its standing still means nothing.
        u_tolerance = self._settings["disp_diff_tol"] if snes.getIterationNumber() else 0.0
        if outcome.complete and (
            has_settled(1, self._settings["c_diff_tol"]) or has_settled(0, u_tolerance)
        ):
            return Step(reason=Reason.CONVERGED_SNORM_RELATIVE)
        return outcome
