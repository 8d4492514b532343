"""Alternate minimization, also known as the staggered scheme."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from firedrake import dmhooks
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.blocks.subproblem import Subproblem
from firedrake_pfspin.solvers.blocks.sweep import sweep
from firedrake_pfspin.solvers.convergence.iteration import Reason, Step
from firedrake_pfspin.solvers.field_split import FieldSplitSNES
from firedrake_pfspin.solvers.problem.unknowns import Point

#: The paper's value, which suits displacements in mm.
_PAPER_DISP_DIFF_TOL = 1e-12


class AlternateMinimization(FieldSplitSNES):
    r"""Solve :math:`F_u(u, c) = 0` for u, then :math:`F_c(u, c) = 0` for c, and repeat.

    This is Algorithm 1 of Kopaničáková, Kothari and Krause. It stops on the coupled residual.
    Any further blocks take their turns too.
    It also serves as a nonlinear preconditioner, under the prefix ``npc_``.

    Options, after ``snes_am_``:

    ``direct_solver`` (false)
        Factorise the blocks, instead of a Krylov method with BoomerAMG or SOR.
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

    def _create_blocks(self, snes: PETSc.SNES) -> list[Subproblem]:
        direct, inexact = self._settings["direct_solver"], self._settings["inexact_solve"]
        return self._paper_blocks(snes, direct, inexact)

    def _set_up(self, snes: PETSc.SNES) -> None:
        super()._set_up(snes)
        dmhooks.add_hook(snes.getDM(), setup=self._forget_last_result)

    def _forget_last_result(self) -> None:
        self._last_result = None

    @contextmanager
    def _solving(self, snes: PETSc.SNES) -> Iterator[None]:
        if self._last_result is not None:
            self._merit.weigh()
            if self._merit.descends() and self._merit.rise(self._last_result) > 0:
                self._problem.return_to(self._last_result)
        yield
        if self._settings["safeguard"]:
            self._last_result = self._problem.point

    @PETSc.Log.EventDecorator("AMSweep")
    def _step(self, snes: PETSc.SNES) -> Step:
        problem, before = self._problem, self._problem.x

        # The paper's block 1 stands still under its tolerance, which ends the solve half a sweep
        # in. F_c is on a smaller scale than F_u, so this can be half of the sweeps sooner.
        outcome = sweep(self._blocks, lambda: self._stopping.meets_atol(snes))
        if outcome.complete and self._has_settled(snes, problem.x - before):
            return Step(reason=Reason.CONVERGED_SNORM_RELATIVE)
        return outcome

    def _has_settled(self, snes: PETSc.SNES, change: np.ndarray) -> bool:
        problem, stopping = self._problem, self._stopping
        u_tolerance, c_tolerance = self._settings["disp_diff_tol"], self._settings["c_diff_tol"]
        if c_tolerance and problem.largest(change[problem.damage]) <= c_tolerance:
            return True
        # In the first sweep u has not yet seen a new c, so its standing still means nothing.
        if not u_tolerance or not snes.getIterationNumber():
            return False
        return problem.largest(change[problem.slices[problem.groups.main]]) <= u_tolerance and (
            u_tolerance != _PAPER_DISP_DIFF_TOL or stopping.is_solved()
        )
