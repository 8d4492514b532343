"""A trust-region Newton method on the energy, whose trial points are relaxed by a sweep."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.solvers.blocks.loose_subproblem import LooseSubproblem
from firedrake_pfspin.solvers.blocks.subproblem import Subproblem, sweep
from firedrake_pfspin.solvers.convergence.curvature import require_slepc
from firedrake_pfspin.solvers.convergence.iteration import Reason, Step
from firedrake_pfspin.solvers.convergence.stopping import NO_ATOL, PAPER_TOLERANCES
from firedrake_pfspin.solvers.field_split import FieldSplitSNES
from firedrake_pfspin.solvers.problem.jacobian import BlockJacobian
from firedrake_pfspin.solvers.problem.split_problem import Point
from firedrake_pfspin.solvers.steps.predictor import Predictor
from firedrake_pfspin.solvers.steps.saddle import steps_off_saddle
from firedrake_pfspin.solvers.steps.spin_step import SPINStep
from firedrake_pfspin.solvers.steps.truncated_cg import newton_path, step_within

_TRIALS = 3
#: The share of the solve's tolerance under which a sweep leaves a block alone.
_ENOUGH = 0.3


class TrustRegionSPIN(FieldSplitSNES):
    r"""Minimises the energy by Newton steps that a multiplicative sweep then relaxes.

    A solve starts with an extrapolation of the earlier solutions and a sweep. Each further
    iteration follows CG on :math:`J p = -F` until c has changed by the trust radius,
    sweeps from :math:`x + p`, and accepts the result if its energy is lower. A straight step
    leaves the curved valley in which a moving crack tip lies; the sweep brings it back.
    The energy never rises. Without an objective, the residual's work along a step stands in
    for it. Where the Jacobian is far from symmetric, the iteration is that of `MSPIN`.

    Options, after ``snes_trspin_``:

    ``direct_solver`` (true)
        Precondition u by Cholesky factors in single precision, or else by BoomerAMG.
    ``radius`` (0.5)
        The largest change of an entry of c in a Newton step.
    ``cg_rtol`` (0.1), ``cg_max_it`` (40)
        When CG stops.
    ``patience`` (8)
        The lagged preconditioner of u is rebuilt after this many extra Krylov iterations.
    ``predictor`` (true)
        Whether to extrapolate.
    ``second_order`` (false)
        Do not stop on a saddle, but follow the Hessian's lowest mode downhill. It needs slepc4py.

    The blocks take any SNES, KSP and PC option under ``fieldsplit_0_`` and ``fieldsplit_1_``::

        {"snes_type": "python", "snes_python_type": "firedrake_pfspin.TrustRegionSPIN"}
    """

    _stem = "snes_trspin_"
    _defaults = {
        "direct_solver": True,
        "radius": 0.5,
        "cg_rtol": 0.1,
        "cg_max_it": 40,
        "patience": 8,
        "predictor": True,
        "second_order": False,
    }
    _tolerances = {**PAPER_TOLERANCES, "atol": NO_ATOL, "stol": 0.0}
    _default_scaled_tol = 3e-8

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        super().setFromOptions(snes)
        if not self._settings["radius"] > 0 or not self._settings["cg_rtol"] < 1:
            raise InputError("snes_trspin_radius must be above 0, and snes_trspin_cg_rtol below 1.")
        if self._settings["second_order"]:
            require_slepc()

    def _create_blocks(self, snes: PETSc.SNES) -> list[Subproblem]:
        direct = self._settings["direct_solver"]
        self._loose: list[LooseSubproblem] = []
        if not self._merit.descends():
            return self._paper_blocks(snes, direct, inexact=True)
        shared = (self._counts, self._stopping.measure, direct, self._settings["patience"])
        self._loose = [
            LooseSubproblem(self._merit, block, snes, self._block_options(snes, block), *shared)
            for block in range(2)
        ]
        return list(self._loose)

    def _set_up(self, snes: PETSc.SNES) -> None:
        super()._set_up(snes)
        self._jacobian = BlockJacobian(self._problem)
        self._predictor = Predictor(self._merit, self._settings["radius"])
        self._mspin: SPINStep | None = None

    @contextmanager
    def _solving(self, snes: PETSc.SNES) -> Iterator[None]:
        self._radius = self._settings["radius"]
        self._below_saddle: Point | None = None
        yield
        if snes.getConvergedReason() > 0 and self._settings["predictor"]:
            self._predictor.remember()

    def _test(self, snes: PETSc.SNES, iteration: int, *norms: float) -> None:
        super()._test(snes, iteration, *norms)
        if snes.getConvergedReason() > 0 and self._settings["second_order"]:
            self._below_saddle = self._point_below_saddle()
            if self._below_saddle is not None:
                is_over = iteration >= snes.getTolerances()[3]
                snes.setConvergedReason(Reason.DIVERGED_MAX_IT if is_over else Reason.ITERATING)

    def _point_below_saddle(self) -> Point | None:
        problem, saddle, below = self._problem, self._problem.point, None
        c = problem.slices[1]
        for step in steps_off_saddle(problem, self._settings["radius"]):
            problem.move(saddle.x + step)
            if not self._relaxes_below(saddle):
                continue
            # A sweep that has come back to the saddle gains no more than the solve's error.
            if problem.largest((problem.x - saddle.x)[c]) > problem.largest(step[c]) / 4:
                below = problem.point
                break
        problem.return_to(saddle)
        return below

    @PETSc.Log.EventDecorator("TRSPINStep")
    def _step(self, snes: PETSc.SNES) -> Step:
        if self._below_saddle is not None:
            self._problem.return_to(self._below_saddle)
            self._below_saddle = None
            return Step()
        for block in self._loose:
            block.enough = _ENOUGH * self._stopping.goal(snes)
        if snes.getIterationNumber() == 0 and self._merit.descends():
            return self._first_step()
        self._merit.weigh()
        if self._merit.descends():
            return self._trust_region_step()
        if self._mspin is None:
            self._mspin = SPINStep(snes, self._merit, self._blocks, self._counts, self._given)
        return self._mspin()

    def _first_step(self) -> Step:
        self._predictor.predict()
        start = self._problem.point
        if self._relaxes_below(start):
            return Step()
        self._problem.return_to(start)
        return sweep(self._blocks)

    def _trust_region_step(self) -> Step:
        problem, start, settings = self._problem, self._problem.point, self._settings
        self._jacobian.assemble()
        for block in self._blocks:
            block.update_preconditioner()
        path = newton_path(
            self._merit,
            self._jacobian,
            self._precondition,
            self._radius,
            settings["cg_rtol"],
            settings["cg_max_it"],
        )
        self._counts.linear += len(path)
        for _ in range(_TRIALS if path else 0):
            step, is_limited = step_within(problem, path, self._radius)
            problem.move(start.x + step)
            if self._relaxes_below(start):
                if is_limited:
                    self._radius = min(2 * self._radius, settings["radius"])
                return Step(complete=not is_limited)
            self._radius = problem.largest(step[problem.slices[1]]) / 4
            problem.return_to(start)
        self._radius = settings["radius"] / 4
        return sweep(self._blocks)

    def _relaxes_below(self, start: Point) -> bool:
        """Sweep with full Newton steps, and say whether the merit is lower than at `start`."""
        for block in self._loose:
            block.takes_full_steps = True
        try:
            outcome = sweep(self._blocks)
        finally:
            for block in self._loose:
                block.takes_full_steps = False
        return not outcome.reason and self._merit.rise(start) < 0

    def _precondition(self, residual: np.ndarray) -> np.ndarray:
        """Symmetric block Gauss-Seidel in the order c, u, c, so that u is solved for once."""
        r_u, r_c = (residual[self._problem.slices[block]] for block in range(2))
        solve_u, solve_c = (block.linear.precondition for block in self._blocks)
        y_c = solve_c(r_c)
        y_u = solve_u(r_u - self._jacobian.block_product(0, 1, y_c))
        return np.concatenate([y_u, y_c - solve_c(self._jacobian.block_product(1, 0, y_u))])
