"""One of PETSc's nonlinear methods, run on behalf of a Python SNES."""

from collections.abc import Callable, Mapping
from typing import Any

from firedrake.petsc import PETSc

from firedrake_pfspin._backend.database import inserted
from firedrake_pfspin.errors import UnsupportedError
from firedrake_pfspin.solvers.convergence.iteration import Test, report
from firedrake_pfspin.solvers.problem.bounds import variable_bounds


class PetscMethod:
    """The outer SNES keeps the tolerances, the monitors, the KSP and any preconditioner."""

    def __init__(self, outer: PETSc.SNES, options: Mapping[str, Any]) -> None:
        prefix = outer.getOptionsPrefix() or ""
        self.snes = PETSc.SNES().create(outer.comm)
        self.snes.setOptionsPrefix(f"{prefix}petsc_")
        self.snes.incrementTabLevel(1, parent=outer)
        self.snes.setDM(outer.getDM())
        with inserted(f"{prefix}petsc_", options, {key: prefix + key for key in options}):
            self.snes.setFromOptions()
        if self.snes.getUseKSP():
            self.snes.setKSP(outer.getKSP())
        if outer.hasNPC():
            self.snes.setNPC(outer.getNPC())
            self.snes.setNPCSide(outer.getNPCSide())
        jacobian, preconditioner, (callback, *_) = outer.getJacobian()
        self.snes.setJacobian(callback, jacobian, preconditioner)
        residual, (callback, *_) = outer.getFunction()
        self.snes.setFunction(callback, residual)
        self.snes.setUp()  # now, because it gives a Python preconditioner a new context

    def solve(
        self,
        outer: PETSc.SNES,
        rhs: PETSc.Vec | None,
        x: PETSc.Vec,
        test: Test = PETSc.SNES.converged,
        projected_residual: Callable[[PETSc.SNES, PETSc.Vec, PETSc.Vec], None] | None = None,
    ) -> None:
        """A `projected_residual` replaces Firedrake's, and takes care of any bounds."""

        def has_converged(snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
            report(outer, test, iteration, *norms)
            outer.monitor(iteration, norms[2])
            return outer.getConvergedReason()

        snes = self.snes
        snes.setTolerances(*outer.getTolerances())
        snes.setMaxFunctionEvaluations(outer.getMaxFunctionEvaluations())
        if projected_residual is None and variable_bounds(outer):
            raise UnsupportedError(
                f"PETSc's {snes.getType()} does not support bounds. Use a preset as it is."
            )
        residual, (callback, *_) = outer.getFunction()
        snes.setFunction(projected_residual or callback, residual)
        if (update_hook := outer.getUpdate()) is not None:
            snes.setUpdate(*update_hook)
        snes.setConvergenceTest(has_converged)
        try:
            snes.solve(rhs, x)
        finally:
            snes.setConvergenceTest(None)
        outer.setConvergedReason(snes.getConvergedReason())
