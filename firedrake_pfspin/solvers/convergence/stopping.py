"""When a solve has converged, in any units."""

import math
from collections.abc import Mapping

from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.convergence.iteration import Reason
from firedrake_pfspin.solvers.convergence.scaled_residual import ScaledResidual

PAPER_TOLERANCES = {"rtol": 1e-6, "atol": 1e-7, "stol": 1e-8, "max_it": 50000}
#: A block is unsolved while its scaled residual is above this.
SOLVED = 1e-4
#: No iteration can lower a scaled residual much below this.
ROUND_OFF = 1e-12
#: PETSc's own ``snes_atol``, which stands for none.
NO_ATOL = 1e-50
_MOST_RELAXATION = 30

_REASONS = {
    "atol": Reason.CONVERGED_FNORM_ABS,
    "rtol": Reason.CONVERGED_FNORM_RELATIVE,
    "stol": Reason.CONVERGED_SNORM_RELATIVE,
}


class StoppingTest:
    """PETSc's test, whose tolerances depend on the units, checked by the scaled residual.

    A tolerance that the user has changed counts as it is. One that has its value in `defaults`
    counts only while the scaled residual is below `scaled_tol`. If there is no default
    ``snes_atol``, the scaled residual takes its place.
    """

    def __init__(
        self,
        measure: ScaledResidual,
        defaults: Mapping[str, float],
        scaled_tol: float,
        is_atol_given: bool = False,
    ) -> None:
        self.measure, self.scaled_tol = measure, scaled_tol
        # Where there is no default, one that is given is the user's, whatever its value.
        is_own = is_atol_given and defaults["atol"] == NO_ATOL
        self._defaults = {**defaults, "atol": math.nan} if is_own else defaults
        self._initial_norm = self._initial_measure = math.inf
        self._iteration = 0

    def chosen(self, snes: PETSc.SNES) -> dict[str, float]:
        """The tolerances that are the user's own."""
        values = zip(("rtol", "atol", "stol"), snes.getTolerances(), strict=False)
        return {name: value for name, value in values if value != self._defaults[name]}

    def apply(
        self, snes: PETSc.SNES, iteration: int, x_norm: float, update: float, f_norm: float
    ) -> None:
        """Set the reason of `snes`."""
        snes.converged(iteration, x_norm, update, f_norm)
        if iteration == 0:
            self.measure.start()
            self._initial_norm = f_norm
            self._initial_measure = self.measure.of(self.measure.problem.groups.main)
        self._iteration = iteration
        reason = snes.getConvergedReason()
        is_open = reason in (*_REASONS.values(), Reason.ITERATING, Reason.DIVERGED_MAX_IT)
        if not is_open or not _has_petscs_test(snes):
            return
        rtol, atol, stol, max_it = snes.getTolerances()
        is_met = {
            "atol": f_norm < atol,
            "rtol": iteration > 0 and f_norm <= rtol * self._initial_norm,
            "stol": iteration > 0 and update < stol * x_norm,
        }
        may_stop = iteration > 0 or not _must_iterate(snes)
        reason = self._verdict(snes, [name for name in is_met if is_met[name]]) if may_stop else 0
        snes.setConvergedReason(reason or (Reason.DIVERGED_MAX_IT if iteration >= max_it else 0))

    def is_solved(self, tolerance: float | None = None) -> bool:
        """Whether all scaled residuals are under this tolerance, or else under `scaled_tol`."""
        tolerance = self.scaled_tol if tolerance is None else tolerance
        return self.measure.is_below(tolerance, self._iteration)

    def goal(self, snes: PETSc.SNES) -> float:
        """The scaled residual that ends this solve for sure, or 0 if none does."""
        return (
            self._own_tolerance(snes) if self._ends_scaled(snes) and _has_petscs_test(snes) else 0.0
        )

    def meets_atol(self, snes: PETSc.SNES) -> bool:
        problem, atol = self.measure.problem, snes.getTolerances()[1]
        if not (_has_petscs_test(snes) and problem.norms(problem.residual())[0] < atol):
            return False
        return "atol" in self.chosen(snes) or self.is_solved()

    def _verdict(self, snes: PETSc.SNES, met: list[str]) -> int:
        chosen = self.chosen(snes)
        for name in met:
            if name in chosen:
                return _REASONS[name]
        if self._ends_scaled(snes):
            met, tolerance = ["rtol"], self._own_tolerance(snes)
        elif met:
            tolerance = self.scaled_tol
        elif "atol" not in chosen:  # in large units, the default can lie below round-off
            met, tolerance = ["rtol"], ROUND_OFF
        return _REASONS[met[0]] if met and self.is_solved(tolerance) else Reason.ITERATING

    def _ends_scaled(self, snes: PETSc.SNES) -> bool:
        return self._defaults["atol"] == NO_ATOL and "atol" not in self.chosen(snes)

    def _own_tolerance(self, snes: PETSc.SNES) -> float:
        """After a large step, ``snes_rtol`` relaxes `scaled_tol` as it would ``snes_atol``."""
        relative = snes.getTolerances()[0] * self._initial_measure / 4
        return min(max(self.scaled_tol, relative), _MOST_RELAXATION * self.scaled_tol)


def _must_iterate(snes: PETSc.SNES) -> bool:
    return PETSc.Options(snes.getOptionsPrefix()).getBool("snes_force_iteration", False)


def _has_petscs_test(snes: PETSc.SNES) -> bool:
    """A nonlinear preconditioner has no test, and a user may have set another."""
    is_tested = snes.getNormSchedule() == PETSc.SNES.NormSchedule.ALWAYS
    return is_tested and snes.getConvergenceTest() is None
