"""A trust-region Newton method on the energy, whose trial points are relaxed by a sweep."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.solvers.blocks.field_split import FieldSplitSNES
from firedrake_pfspin.solvers.blocks.iteration import Step
from firedrake_pfspin.solvers.blocks.jacobian import BlockJacobian
from firedrake_pfspin.solvers.blocks.lagged_subproblem import LaggedSubproblem
from firedrake_pfspin.solvers.blocks.stopping import NO_ATOL, PAPER_TOLERANCES
from firedrake_pfspin.solvers.blocks.subproblem import Subproblem, sweep
from firedrake_pfspin.solvers.steps.predictor import Predictor
from firedrake_pfspin.solvers.steps.spin_step import SPINStep
from firedrake_pfspin.solvers.steps.truncated_cg import newton_path, step_within

_TRIALS = 3
#: Up to here, a whole CHOLMOD factor on every rank is faster than one that MUMPS distributes.
_MOST_REDUNDANT_RANKS = 4

# The blocks are solved loosely and to relative tolerances only, so that units do not matter.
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
_FOR_EACH_PC: dict[str, dict[str, Any]] = {
    "sor": {"pc_sor_lits": 2},
    "redundant": {
        "redundant_pc_type": "cholesky",
        "redundant_pc_factor_mat_solver_type": "cholmod",
        "redundant_mat_cholmod_nmethods": 3,
    },
    # Half the cost of hypre's defaults for elasticity. Rigid-body interpolation did not pay.
    "hypre": {
        "pc_hypre_boomeramg_coarsen_type": "HMIS",
        "pc_hypre_boomeramg_interp_type": "ext+i",
        "pc_hypre_boomeramg_P_max": 4,
        "pc_hypre_boomeramg_agg_nl": 1,
        "pc_hypre_boomeramg_strong_threshold": 0.5,
        "pc_hypre_boomeramg_nodal_coarsen": 1,
        "pc_hypre_boomeramg_no_CF": True,
        "pc_hypre_boomeramg_relax_type_down": "l1-Gauss-Seidel",
        "pc_hypre_boomeramg_relax_type_up": "backward-l1-Gauss-Seidel",
    },
}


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
        Precondition u by Cholesky factors, or else by BoomerAMG.
    ``radius`` (0.5)
        The largest change of an entry of c in a Newton step.
    ``cg_rtol`` (0.1), ``cg_max_it`` (40)
        When CG stops.
    ``patience`` (8)
        The lagged preconditioner of u is rebuilt after this many extra Krylov iterations.
    ``predictor`` (true)
        Whether to extrapolate.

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
    }
    _tolerances = {**PAPER_TOLERANCES, "atol": NO_ATOL, "stol": 0.0}
    _default_scaled_tol = 3e-8

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        super().setFromOptions(snes)
        if not self._settings["radius"] > 0 or not self._settings["cg_rtol"] < 1:
            raise InputError("snes_trspin_radius must be above 0, and snes_trspin_cg_rtol below 1.")

    def _create_blocks(self, snes: PETSc.SNES) -> list[Subproblem]:
        if self._merit.descends():
            return [self._lagged_block(snes, block) for block in range(2)]
        return self._paper_blocks(snes, self._settings["direct_solver"], inexact=True)

    def _lagged_block(self, snes: PETSc.SNES, block: int) -> Subproblem:
        options, ranks = self._block_options(snes, block), snes.comm.size
        if block == 1:
            # With a few cells across a crack, this block is well conditioned at any size.
            # Incomplete Cholesky is no faster, and breaks down on a penalty.
            pc_type = "sor"
        elif not self._settings["direct_solver"]:
            pc_type = "hypre"
        else:
            is_redundant = 1 < ranks <= _MOST_REDUNDANT_RANKS and PETSc.Sys.hasExternalPackage(
                "cholmod"
            )
            pc_type = "redundant" if is_redundant else "cholesky"
        options.add_defaults(_BOTH_BLOCKS | _EACH_BLOCK[block])
        options.add_linear_solver(pc_type, "cg", ranks)
        options.add_defaults(_FOR_EACH_PC.get(options.values["pc_type"], {}))
        subproblem = LaggedSubproblem(self._merit, block, snes, options, self._counts)
        # A penalty changes block 1 too much for an old preconditioner to serve.
        subproblem.patience = self._settings["patience"] if block == 0 else 0
        return subproblem

    def _set_up(self, snes: PETSc.SNES) -> None:
        super()._set_up(snes)
        self._jacobian = BlockJacobian(self._problem)
        self._predictor = Predictor(self._merit, self._settings["radius"])
        self._mspin = SPINStep(snes, self._merit, self._blocks, self._counts, self._given)

    @contextmanager
    def _solving(self, snes: PETSc.SNES) -> Iterator[None]:
        self._radius = self._settings["radius"]
        yield
        if snes.getConvergedReason() > 0 and self._settings["predictor"]:
            self._predictor.remember()

    @PETSc.Log.EventDecorator("TRSPINStep")
    def _step(self, snes: PETSc.SNES) -> Step:
        if snes.getIterationNumber() == 0 and self._merit.descends():
            self._predictor.predict()
            return self._relax(full_steps=False)
        self._merit.weigh()
        if self._merit.descends():
            return self._trust_region_step()
        self._take_full_steps(False)
        return self._mspin()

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
            if not self._relax(full_steps=True).reason and self._merit.rise(start) < 0:
                if is_limited:
                    self._radius = min(2 * self._radius, settings["radius"])
                return Step(complete=not is_limited)
            self._radius = problem.largest(step[problem.slices[1]]) / 4
            problem.return_to(start)
        self._radius = settings["radius"] / 4
        return self._relax(full_steps=False)

    def _relax(self, full_steps: bool) -> Step:
        self._take_full_steps(full_steps)
        return sweep(self._blocks)

    def _take_full_steps(self, full_steps: bool) -> None:
        for block in self._blocks:
            block.takes_full_steps = full_steps  # type: ignore[attr-defined]

    def _precondition(self, residual: np.ndarray) -> np.ndarray:
        """Symmetric block Gauss-Seidel in the order c, u, c, so that u is solved for once."""
        r_u, r_c = (residual[self._problem.slices[block]] for block in range(2))
        solve_u, solve_c = (block.linear.precondition for block in self._blocks)
        y_c = solve_c(r_c)
        y_u = solve_u(r_u - self._jacobian.block_product(0, 1, y_c))
        return np.concatenate([y_u, y_c - solve_c(self._jacobian.block_product(1, 0, y_u))])
