"""Taking a case's specimen through its steps, with a row of the history for each."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.cases.results.work import work_between
from firedrake_pfspin.cases.schema.case import Case, most_unknowns, smallest_cell
from firedrake_pfspin.cases.specimen.specimen import Specimen
from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.solvers.field_split import known_energy
from firedrake_pfspin.solvers.stability import smallest_eigenvalue
from firedrake_pfspin.stepping.adaptive.adaptive_step import Adaptive
from firedrake_pfspin.stepping.driver import Plan, drive, never
from firedrake_pfspin.stepping.schedule import Progress, Row
from firedrake_pfspin.stepping.static import StaticStep
from firedrake_pfspin.stepping.step import Outcome, Step
from firedrake_pfspin.stepping.step_errors import Divergence, Reason, StepError

#: A solve is looked at after each so many iterations, so that a step that will be cut ends early.
_ITERATIONS_PER_LOOK = 5
#: These never assemble the monolithic Jacobian, which need then not be compiled or allocated.
_ON_BLOCKS_ALONE = [
    f"firedrake_pfspin.{name}"
    for name in ("AlternateMinimization", "SPIN", "ASPIN", "MSPIN", "TrustRegionSPIN")
]


class Stepper(ABC):
    """Between steps, and after any failure, the specimen holds the last good state.

    With `rebuild`, which makes the specimen on another mesh, the mesh follows the crack.
    """

    def __init__(
        self,
        case: Case,
        specimen: Specimen,
        parameters: Mapping[str, Any],
        should_stop: Callable[[], bool] = never,
        rebuild: Callable[[Any], Specimen] | None = None,
    ) -> None:
        self.case, self.schedule, self._should_stop = case, case.schedule, should_stop
        parameters = dict(parameters)
        if parameters.get("snes_python_type") in _ON_BLOCKS_ALONE:
            parameters["mat_type"] = "matfree"
        elif specimen.loading.injection:  # Firedrake takes a Real unknown in no other matrix
            parameters["mat_type"] = "nest"
        self._keywords: dict[str, Any] = {"solver_parameters": parameters, "options_prefix": ""}
        self.progress = Progress()
        #: The iteration, residual and energy within the last step.
        self.trace: list[tuple[int, float, float]] = []
        self._initial_residual = 0.0
        self._conjugates: np.ndarray | None = None
        #: That of the initial cracks and the sharp tips, before any load.
        self.energy_at_rest = specimen.settle()
        #: The rows leave out the energy of sharp tips, which are no cracks.
        self._uncounted = 0.0 if specimen.model.crack_normal is not None else self.energy_at_rest
        self.energy_at_rest -= self._uncounted
        self._growth = specimen.energy_of_growth(case.schedule.growth)
        self.adaptive: Adaptive[Any] | None = rebuild and Adaptive(  # type: ignore[assignment]
            lambda mesh: self._watched(specimen if mesh is specimen.mesh else rebuild(mesh)),
            specimen.mesh,
            smallest_cell(case),
            most_unknowns(case),
        )
        self.step: Step[Any] = self.adaptive or self._watched(specimen)

    @property
    def specimen(self) -> Specimen:
        return self.step.current.setup

    @property
    def is_finished(self) -> bool:
        return self.plan.is_finished

    @cached_property
    def plan(self) -> Plan[Any]:
        """Made on first use, so that it goes on from the `progress` of a resumed run."""
        return self._new_plan()

    def resume(self, progress: Progress) -> None:
        """Go on from a checkpoint, whose fields the state has got."""
        self.progress = progress
        if self.adaptive:
            self.adaptive.steps = len(progress.rows)
        if progress.rows:
            self.specimen.set_load(progress.rows[-1]["load"])
            if fluid := self.specimen.loading.injection:  # a checkpoint has it only in its rows
                fluid.pressure.assign(progress.rows[-1]["reaction"])
            self._conjugates = self.specimen.conjugates()

    def steps(self) -> Iterator[Row]:
        """Solve the remaining steps, and yield each one's row."""
        self.trace = []
        try:
            for row in drive(self._driven(), self.plan, self._record, self._should_stop):
                yield row
                self.trace = []
        except Divergence as failure:
            raise self._explained(failure) from None

    def warm_up(self) -> None:
        """Compile the kernels. The stepper is of no use afterwards."""
        self._try_briefly(self.step.current)
        if self.adaptive:  # refining, and solving on the new mesh, have kernels of their own
            self.adaptive.rehearse()
            self._try_briefly(self.step.current)

    def energies(self) -> tuple[float, float]:
        elastic, fracture = self.specimen.energies()
        return elastic, fracture - self._uncounted

    @abstractmethod
    def _step_on(self, specimen: Specimen) -> Any:
        """The step on one mesh, with its `snes` if it has one."""

    @abstractmethod
    def _new_plan(self) -> Plan[Any]: ...

    @abstractmethod
    def _row(self, attempts: list[Outcome]) -> Row:
        """Of the step that has just been solved, from `_columns`."""

    def _driven(self) -> Step[Any]:
        """The step that the plan is for."""
        return self.step

    def _is_in_vain(self) -> bool:
        """Whether the step that is being solved would be turned down, as it stands."""
        return False

    def _explained(self, failure: Divergence, kind: type[StepError] = StepError) -> StepError:
        number = len(self.progress.rows) + 1
        return kind(number, self.specimen.load, self.schedule.max_cuts, failure)

    def _try_briefly(self, step: Any) -> None:
        step.snes.setTolerances(rtol=0, atol=0, stol=0, max_it=2)
        step.attempt(self.schedule.load_at(1))

    def _watched(self, specimen: Specimen) -> Step[Any]:
        step = self._step_on(specimen)
        step.setup = specimen
        if step.snes:
            step.snes.setMonitor(self._monitor)
        return step

    def _monitor(self, snes: PETSc.SNES, iteration: int, residual: float) -> None:
        if iteration == 0:  # also when the solve goes on after a refinement
            self._iterations_before = self.trace[-1][0] if self.trace else 0
            self._initial_residual = max(self._initial_residual if self.trace else 0.0, residual)
        iteration += self._iterations_before
        self.trace.append((iteration, residual, known_energy(snes) or self.specimen.objective()))
        is_due = iteration and iteration % _ITERATIONS_PER_LOOK == 0
        if not snes.getConvergedReason() and (
            self._should_stop() or (is_due and self._is_in_vain())
        ):
            snes.setConvergedReason(Reason.DIVERGED_USER)

    def _record(self, attempts: list[Outcome]) -> Row:
        row = self._row(attempts) | {"seconds": sum(outcome.seconds for outcome in attempts)}
        self.progress.rows.append(row)
        return row

    def _columns(self, counts: IterationCounts, reaction: float, *energies: float) -> Row:
        specimen = self.specimen
        further = {name: probe() for name, probe in specimen.probes.items()}
        if self.case.output.stability:
            bounds = specimen.irreversibility.bounds
            further["smallest_eigenvalue"], _ = smallest_eigenvalue(specimen.problem, bounds)
        return {
            "step": len(self.progress.rows) + 1,
            "load": specimen.load,
            "reaction": reaction,
            "elastic_energy": energies[0],
            "fracture_energy": energies[1],
            "iterations": counts.nonlinear,
            "seconds": math.nan,
            "linear_iterations": counts.linear,
            "displacement_iterations": counts.block_nonlinear[0],
            "displacement_linear_iterations": counts.block_linear[0],
            "phase_field_iterations": counts.block_nonlinear[1],
            "phase_field_linear_iterations": counts.block_linear[1],
            "initial_residual": self._initial_residual,
            "residual": self.trace[-1][1] if self.trace else math.nan,
            "unknowns": specimen.unknowns,
            "work": self._work(),
            **further,
        }

    def _work(self) -> float:
        """Up to the step that has just been solved."""
        rows, before, after = self.progress.rows, self._conjugates, self.specimen.conjugates()
        self._conjugates = after
        gain = work_between(0 * after if before is None else before, after)
        return (rows[-1]["work"] if rows else 0.0) + gain


def static_step(specimen: Specimen, solver: Any) -> StaticStep:
    rule = specimen.irreversibility
    return StaticStep(solver, lambda: rule.bounds, rule.updates, specimen.set_load)
