"""A step to the equilibrium at a load."""

from collections.abc import Callable, Mapping
from typing import Any

from firedrake import ConvergenceError, Function, NonlinearVariationalSolver
from firedrake.petsc import PETSc

from firedrake_pfspin._backend.context import SolveContext, problem_of_solver
from firedrake_pfspin.solvers.convergence.counts import iteration_counts
from firedrake_pfspin.solvers.problem.field_forms import FieldForms
from firedrake_pfspin.solvers.problem.roles import find_roles
from firedrake_pfspin.stepping.state import State
from firedrake_pfspin.stepping.step import Outcome, Step
from firedrake_pfspin.stepping.step_errors import Divergence, Reason


class StaticStep(Step[Any]):
    """The target goes to `set_load`. Without that, a script sets its loads itself."""

    def __init__(
        self,
        solver: NonlinearVariationalSolver,
        bounds: Callable[[], Any],
        updates: Mapping[Function, Any] | None = None,
        set_load: Callable[[Any], object] = lambda load: None,
    ) -> None:
        self.solver, self.snes, self._set_load = solver, solver.snes, set_load
        self.state = State(problem_of_solver(solver), bounds, updates)

    def attempt(self, target: Any) -> Outcome:
        self.state.begin()
        self._set_load(target)
        try:
            self.solver.solve(bounds=self.state.bounds())
        except ConvergenceError as error:
            reason, iterations = self.snes.getConvergedReason(), self.snes.getIterationNumber()
            return Outcome(iteration_counts(self.solver), Divergence(error, reason, iterations))
        is_interrupted = self.snes.getConvergedReason() == Reason.CONVERGED_USER
        return Outcome(iteration_counts(self.solver), is_interrupted=is_interrupted)

    def watch(self, must_stop: Callable[[PETSc.Vec], bool]) -> None:
        def interrupt(snes: PETSc.SNES, iteration: int, residual: float) -> None:
            if iteration and not snes.getConvergedReason() and must_stop(snes.getSolution()):
                snes.setConvergedReason(Reason.CONVERGED_USER)

        self.snes.setMonitor(interrupt)

    def phase_field(self) -> int | None:
        solver = self.solver
        with solver.inserted_options():
            groups = find_roles(FieldForms(SolveContext(solver)), f"{solver.options_prefix}snes_")
        return groups.leaders[-1] if len(groups.phase_blocks) == 1 else None
