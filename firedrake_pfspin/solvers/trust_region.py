"""A trust-region Newton method on the energy, whose trial points are relaxed by a sweep."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from firedrake.petsc import PETSc

from firedrake_pfspin._backend.weak import weakly
from firedrake_pfspin.errors import InputError, UnsupportedError
from firedrake_pfspin.solvers.blocks.effort import USUAL
from firedrake_pfspin.solvers.blocks.loose_subproblem import LooseSubproblem
from firedrake_pfspin.solvers.blocks.subproblem import Subproblem
from firedrake_pfspin.solvers.blocks.sweep import sweep
from firedrake_pfspin.solvers.convergence.curvature import require_slepc
from firedrake_pfspin.solvers.convergence.iteration import Reason, Step
from firedrake_pfspin.solvers.convergence.stopping import NO_ATOL, PAPER_TOLERANCES
from firedrake_pfspin.solvers.field_split import FieldSplitSNES
from firedrake_pfspin.solvers.problem.jacobian import BlockJacobian
from firedrake_pfspin.solvers.steps.escape import NUDGES, Escape
from firedrake_pfspin.solvers.steps.linear_sweep import symmetric_sweep
from firedrake_pfspin.solvers.steps.nucleation import SHORT_STEP, Nucleation
from firedrake_pfspin.solvers.steps.predictor import Predictor
from firedrake_pfspin.solvers.steps.saddle import ModeSearch, negative_mode
from firedrake_pfspin.solvers.steps.truncated_cg import cg_path, step_within
from firedrake_pfspin.solvers.steps.truncated_galerkin import galerkin_path

_TRIALS = 3
#: The share of the solve's tolerance under which a sweep leaves a block alone.
_ENOUGH = 0.3
#: A block of the Jacobian is kept from a point that differs by this share.
_SLACK = 1e-3


class TrustRegionSPIN(FieldSplitSNES):
    r"""Minimises the energy by Newton steps that a multiplicative sweep then relaxes.

    A solve starts with an extrapolation of the earlier solutions and a sweep. Each further
    iteration follows CG on :math:`J p = -F` until c has changed by the trust radius,
    sweeps from :math:`x + p`, and accepts the result if its energy is lower. A straight step
    leaves the curved valley in which a moving crack tip lies; the sweep brings it back.
    While a new crack forms away from any tip, accurate sweeps replace these steps.
    The energy never rises. Without an objective, the residual's work along a step stands in
    for it. With a constraint or an unsymmetric Jacobian, a Galerkin method takes CG's place.

    Options, after ``snes_trspin_``:

    ``direct_solver`` (true)
        Precondition all but c by factors in single precision, or else by BoomerAMG.
    ``radius`` (0.5)
        The largest change of an entry of c in a Newton step.
    ``cg_rtol`` (0.1), ``cg_max_it`` (40)
        When CG stops.
    ``patience`` (4)
        The lagged preconditioner of u is rebuilt after this many extra Krylov iterations.
    ``predictor`` (true)
        Whether to extrapolate.
    ``nudge`` (true)
        Do not stop at an equilibrium that sweeps would leave after a small disturbance.
    ``second_order`` (false)
        Find such a disturbance as the Hessian's lowest mode, which misses none. It needs slepc4py.

    The blocks take any SNES, KSP and PC option under ``fieldsplit_<number>_``::

        {"snes_type": "python", "snes_python_type": "firedrake_pfspin.TrustRegionSPIN"}
    """

    _stem = "snes_trspin_"
    _defaults = {
        "direct_solver": True,
        "radius": 0.5,
        "cg_rtol": 0.1,
        "cg_max_it": 40,
        "patience": 4,
        "predictor": True,
        "nudge": True,
        "second_order": False,
    }
    _tolerances = {**PAPER_TOLERANCES, "atol": NO_ATOL, "stol": 0.0}
    _default_scaled_tol = 3e-8
    _effort = USUAL

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        super().setFromOptions(snes)
        if not self._settings["radius"] > 0 or not self._settings["cg_rtol"] < 1:
            raise InputError("snes_trspin_radius must be above 0, and snes_trspin_cg_rtol below 1.")
        if self._settings["second_order"]:
            require_slepc()

    def _create_blocks(self, snes: PETSc.SNES) -> list[Subproblem]:
        shared = (self.counts, self._settings["direct_solver"], self._settings["patience"])
        return [
            LooseSubproblem(self._merit, block, snes, self._block_options(snes, block), *shared)
            for block in self._problem.blocks
        ]

    def _set_up(self, snes: PETSc.SNES) -> None:
        if self._settings["second_order"] and any(n.is_saddle for n in self._problem.natures):
            raise UnsupportedError(
                "snes_trspin_second_order needs a minimum, and a problem with a constraint has a "
                "saddle. Leave it out: every solve is tested by a nudge."
            )
        super()._set_up(snes)
        self._jacobian = BlockJacobian(self._problem)
        self._precondition = partial(symmetric_sweep, self._blocks, self._jacobian)
        self._search = ModeSearch(self._merit, self._jacobian, self._precondition)
        self._predictor = Predictor(self._merit, self._settings["radius"])

    @contextmanager
    def _solving(self, snes: PETSc.SNES) -> Iterator[None]:
        self._radius = self._settings["radius"]
        self._escape = Escape(self._merit, weakly(self._relax))
        self._nucleation = Nucleation(self._problem)
        self._effort = self._effort._replace(is_persistent=False)
        yield
        if snes.getConvergedReason() > 0 and self._settings["predictor"]:
            self._predictor.remember()

    def _test(self, snes: PETSc.SNES, iteration: int, *norms: float) -> None:
        super()._test(snes, iteration, *norms)
        reason = snes.getConvergedReason()
        if reason > 0 and reason != Reason.CONVERGED_ITS and self._has_way_out():
            reason = Reason.DIVERGED_LOCAL_MIN if self._escape.is_hopeless else Reason.ITERATING
            is_over = iteration >= snes.getTolerances()[3]
            snes.setConvergedReason(Reason.DIVERGED_MAX_IT if is_over else reason)

    def _has_way_out(self) -> bool:
        """Whether there is a point near this equilibrium from which sweeps do not come back."""
        problem, settings, mode = self._problem, self._settings, None
        if settings["second_order"]:
            mode, lengths = negative_mode(problem), [settings["radius"] / 4**k for k in range(6)]
        elif settings["nudge"] and problem.largest(problem.free()[problem.damage]):
            self._linearise()
            mode, lengths = self._search.growing_mode(), [*NUDGES]
        return mode is not None and self._escape.is_found(mode, lengths)

    @PETSc.Log.EventDecorator("TRSPINStep")
    def _step(self, snes: PETSc.SNES) -> Step:
        if self._escape.takes_way_out():
            return Step()
        self._effort = self._effort._replace(enough=_ENOUGH * self._stopping.goal(snes))
        if self._escape.needs_sweep():
            return sweep(self._blocks, effort=self._effort)
        return self._trust_region_step() if snes.getIterationNumber() else self._first_step()

    def _first_step(self) -> Step:
        self._predictor.predict()
        return self._descending_sweep()

    def _descending_sweep(self, is_accurate: bool = False) -> Step:
        start = self._problem.point
        if self._relax(is_accurate) and self._merit.rise(start) < 0:
            return Step()
        self._problem.return_to(start)
        return self._safe_sweep(is_accurate)

    def _trust_region_step(self) -> Step:
        problem, start, settings = self._problem, self._problem.point, self._settings
        # The least change can turn a penalty on, or close a crack under a split.
        self._linearise(exact_diagonal=True)
        is_minimisation, residual = self._merit.descends(), self._merit.measure.largest()
        path = (cg_path if is_minimisation else galerkin_path)(
            self._merit,
            self._jacobian,
            self._precondition,
            -problem.residual(),
            self._radius,
            settings["cg_rtol"],
            settings["cg_max_it"],
        )
        self.counts.linear += len(path)
        for trial in range(_TRIALS if path else 0):
            step, is_limited = step_within(problem, path, self._radius)
            if not trial and self._nucleation.needs_sweep(step):
                self._radius = min(2 * SHORT_STEP, self._radius)
                return self._descending_sweep(is_accurate=True)
            problem.move(start.x + step)
            if self._relax() and (
                # Away from a minimisation, the work need not fall on the way to a stable state.
                (
                    not (is_minimisation or is_limited)
                    and self._merit.measure.largest() < residual / 2
                )
                or self._merit.rise(start) < 0
            ):
                if is_limited:
                    self._radius = min(2 * self._radius, settings["radius"])
                return Step(complete=not is_limited)
            self._radius = problem.largest(step[problem.damage]) / 4
            problem.return_to(start)
            if not self._radius:  # the step has left c alone, so no radius can shorten it
                break
        self._radius = settings["radius"] / 4
        return self._safe_sweep()

    def _safe_sweep(self, is_accurate: bool = False) -> Step:
        """With line searches, where full steps have failed. The rest of the solve is as hard."""
        self._effort = self._effort._replace(is_persistent=True)
        return sweep(self._blocks, effort=self._effort._replace(is_accurate=is_accurate))

    def _linearise(self, exact_diagonal: bool = False) -> None:
        self._jacobian.assemble(_SLACK, exact_diagonal)
        self._merit.weigh(_SLACK)
        for block in self._blocks:
            block.update_preconditioner()

    def _relax(self, is_accurate: bool = False) -> bool:
        """Sweep with full Newton steps. False means that a block broke down."""
        effort = self._effort._replace(takes_full_steps=True, is_accurate=is_accurate)
        return not sweep(self._blocks, effort=effort).reason
