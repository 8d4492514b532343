"""Taking a specimen through its load steps."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from firedrake import ConvergenceError, NonlinearVariationalSolver, split
from firedrake.petsc import PETSc

from firedrake_pfspin.cases.results.work import work_between
from firedrake_pfspin.cases.run.peaks import PEAK_TOLERANCE, Reading, Record
from firedrake_pfspin.cases.specimen.specimen import Specimen
from firedrake_pfspin.solvers.convergence.counts import IterationCounts, iteration_counts
from firedrake_pfspin.solvers.field_split import known_energy
from firedrake_pfspin.solvers.stability import smallest_eigenvalue
from firedrake_pfspin.stepping.path.guided_solver import GuidedSolver
from firedrake_pfspin.stepping.path.toughness_factor import can_control
from firedrake_pfspin.stepping.schedule import Schedule
from firedrake_pfspin.stepping.step_errors import (
    Divergence,
    LoosePartError,
    Reason,
    StepError,
    own_errors,
)

Row = dict[str, float]
#: The search for a peak halves a planned step at most this often.
_MOST_PEAK_CUTS = 20
#: A solve is looked at after each so many iterations, so that a step that will be cut ends early.
_ITERATIONS_PER_LOOK = 5
#: These never assemble the monolithic Jacobian, which need then not be compiled or allocated.
_ON_BLOCKS_ALONE = [
    f"firedrake_pfspin.{name}"
    for name in ("AlternateMinimization", "SPIN", "ASPIN", "MSPIN", "TrustRegionSPIN")
]


@dataclass
class Progress:
    """How far a run is. `position` and `stride` count the schedule's planned steps."""

    position: float = 0.0
    stride: float = 1.0
    rows: list[Row] = field(default_factory=list)


class LoadStepper:
    """Between steps, and after any failure, the specimen holds the last good state."""

    #: Whether the rows get the Hessian's smallest eigenvalue.
    tests_stability = False

    def __init__(
        self,
        specimen: Specimen,
        schedule: Schedule,
        parameters: Mapping[str, Any],
        should_stop: Callable[[], bool] = lambda: False,
    ) -> None:
        self.schedule, self._parameters = schedule, dict(parameters)
        if self._parameters.get("snes_python_type") in _ON_BLOCKS_ALONE:
            self._parameters["mat_type"] = "matfree"
        elif specimen.loading.injection:  # Firedrake takes a Real unknown in no other matrix
            self._parameters["mat_type"] = "nest"
        self.progress = Progress()
        #: The iteration, residual and energy within the last solve.
        self.trace: list[tuple[int, float, float]] = []
        self._should_stop, self._initial_residual = should_stop, 0.0
        #: Says whether the step that is being solved would be turned down, as it stands.
        self._is_in_vain: Callable[[], bool] = lambda: False
        #: That of the initial cracks and the sharp tips, before any load.
        self.energy_at_rest = specimen.settle()
        #: The rows leave out the energy of sharp tips, which are no cracks.
        self._uncounted = 0.0 if specimen.model.crack_normal is not None else self.energy_at_rest
        self.energy_at_rest -= self._uncounted
        self._record: Record | None = None
        self._growth = specimen.energy_of_growth(schedule.growth)
        self.continue_on(specimen)

    def continue_on(self, specimen: Specimen) -> None:
        """Take the next steps on this specimen, such as the same one on another mesh."""
        self.specimen = specimen
        self.solver = self._new_solver(solver_parameters=self._parameters, options_prefix="")
        self.solver.snes.setMonitor(self._monitor)

    def _new_solver(self, **keywords: Any) -> Any:
        specimen, overrides = self.specimen, PETSc.Options().getAll()
        if not (self.schedule.guided and can_control(self._parameters | overrides)):
            return NonlinearVariationalSolver(specimen.problem, **keywords)
        energy = specimen.model.fracture_energy(split(specimen.z)[1])
        return GuidedSolver(specimen.problem, energy, self._growth, **keywords)

    @property
    def snes(self) -> PETSc.SNES | None:
        return self.solver.snes

    def warm_up(self) -> None:
        """Compile the kernels, by two iterations. The stepper is of no use afterwards."""
        self.solver.snes.setTolerances(rtol=0, atol=0, stol=0, max_it=2)
        self.specimen.set_load(self.schedule.load_at(1))
        with suppress(ConvergenceError):
            self.solver.solve(bounds=self.specimen.irreversibility.bounds)

    def steps(self) -> Iterator[Row]:
        """Solve the remaining steps, and yield each one's row."""
        self._conjugates = 0 * self.specimen.conjugates()
        if self.progress.rows:
            self.specimen.set_load(self.progress.rows[-1]["load"])
            if fluid := self.specimen.loading.injection:  # a checkpoint has it only in its rows
                fluid.pressure.assign(self.progress.rows[-1]["reaction"])
            self._conjugates = self.specimen.conjugates()
        while not self.is_finished and not self._should_stop():
            if (row := self._advance()) is not None:
                yield row

    @property
    def is_finished(self) -> bool:
        if self.progress.position >= sum(self.schedule.steps):
            return True
        is_watched = self.schedule.stop_below and self.progress.rows
        return bool(is_watched) and self._record_so_far().has_fallen_below(self.schedule.stop_below)

    def _record_so_far(self) -> Record:
        if self._record is None:
            columns = ("reaction", "elastic_energy", "fracture_energy")
            travel = self.specimen.loading.travel
            readings = [
                Reading(travel(row["load"]), *(row[name] for name in columns))
                for row in self.progress.rows
            ]
            self._record = Record(Reading(0.0, 0.0, 0.0, self.energy_at_rest), readings)
        return self._record

    def _reading(self) -> Reading:
        specimen = self.specimen
        return Reading(
            specimen.loading.travel(specimen.load), specimen.reaction(), *self._energies()
        )

    def _energies(self) -> tuple[float, float]:
        elastic, fracture = self.specimen.energies()
        return elastic, fracture - self._uncounted

    def _advance(self) -> Row | None:
        """Returns None if it was told to stop."""
        progress, schedule, seconds = self.progress, self.schedule, 0.0
        # A cut step never passes a planned one.
        stride = min(progress.stride, math.floor(progress.position) + 1 - progress.position)
        is_searching = schedule.adaptive and schedule.max_cuts > 0
        if is_searching and not progress.rows and self.specimen.loading.acts_at_rest:
            self._start_from_preload()
        self.mark()
        while True:
            load, self.trace = schedule.load_at(progress.position + stride), []
            self.specimen.set_load(load)
            may_search = is_searching and stride > 0.5**_MOST_PEAK_CUTS
            self._is_in_vain = partial(self._is_past_saving, may_search)
            start, failure = time.perf_counter(), self._solve()
            seconds += time.perf_counter() - start
            is_loose = self.specimen.has_come_loose()
            if is_loose:
                change = abs(load - schedule.load_at(progress.position))
                can_cut = may_search and change > PEAK_TOLERANCE * abs(load)
            elif failure:
                can_cut = failure.reason == Reason.DIVERGED_USER or stride > 0.5**schedule.max_cuts
            else:
                reading = self._reading()
                if not (can_cut := may_search and self._record_so_far().may_hide_a_peak(reading)):
                    break
            self.rewind()
            if self._should_stop():
                return None
            if not can_cut:
                kind = LoosePartError if is_loose else StepError
                failure = failure or Divergence(Reason.DIVERGED_USER, len(self.trace))
                raise kind(len(progress.rows) + 1, load, schedule.max_cuts, failure)
            stride /= 2
        progress.position, progress.stride = progress.position + stride, min(1.0, 2 * stride)
        self._record_so_far().add(reading)
        return self._accept(load, reading.force, seconds, self._counts(), reading[2:])

    def _start_from_preload(self) -> None:
        """What a constant load dissipates, no shorter first step would avoid."""
        self.mark()
        self.specimen.set_load(0.0)
        if self._solve():
            self.rewind()
        else:
            self._record = Record(self._reading())

    def _is_past_saving(self, may_search: bool) -> bool:
        """Judged on an iterate, whose elastic energy tells more than its reaction does."""
        specimen, record = self.specimen, self._record_so_far()
        if not (may_search and specimen.loading.is_one_displacement):
            return specimen.has_come_loose()
        last, travel = record.last, specimen.loading.travel(specimen.load)
        elastic, fracture = self._energies()
        if not (travel and last.elastic_energy):
            return record.may_hide_a_peak(Reading(travel, 0.0, elastic, fracture))
        force = last.force * last.travel / last.elastic_energy * elastic / travel
        return record.may_hide_a_peak(Reading(travel, force, elastic, fracture))

    def _accept(self, *entries: Any) -> Row:
        self.progress.rows.append(self._row(*entries))
        self.specimen.irreversibility.advance()
        return self.progress.rows[-1]

    def _solve(self) -> Divergence | None:
        self._initial_residual = self._initial_residual if self.trace else 0.0
        try:
            with own_errors():
                self._run_solver()
        except ConvergenceError:
            snes = self.solver.snes
            return Divergence(snes.getConvergedReason(), snes.getIterationNumber())
        return None

    def mark(self) -> None:
        """Remember the state, for `rewind`."""
        self._start = self.specimen.z.copy(deepcopy=True)

    def _run_solver(self) -> None:
        self.solver.solve(bounds=self.specimen.irreversibility.bounds)

    def rewind(self) -> None:
        self.specimen.z.assign(self._start)

    def _counts(self) -> IterationCounts:
        return iteration_counts(self.solver)

    def _monitor(self, snes: PETSc.SNES, iteration: int, residual: float) -> None:
        if iteration == 0:  # also when the solve goes on after a refinement
            self._iterations_before = self.trace[-1][0] if self.trace else 0
            self._initial_residual = max(self._initial_residual, residual)
        iteration += self._iterations_before
        energy = known_energy(snes)
        self.trace.append((iteration, residual, energy or self.specimen.objective()))
        is_due = iteration and iteration % _ITERATIONS_PER_LOOK == 0
        if not snes.getConvergedReason() and (
            self._should_stop() or (is_due and self._is_in_vain())
        ):
            snes.setConvergedReason(Reason.DIVERGED_USER)

    def _row(
        self,
        load: float,
        reaction: float,
        seconds: float,
        counts: IterationCounts,
        energies: tuple[float, ...] = (),
    ) -> Row:
        specimen = self.specimen
        further = {name: probe() for name, probe in specimen.probes.items()}
        if self.tests_stability:
            bounds = specimen.irreversibility.bounds
            further["smallest_eigenvalue"], _ = smallest_eigenvalue(specimen.problem, bounds)
        elastic_energy, fracture_energy = energies or self._energies()
        return {
            "step": len(self.progress.rows) + 1,
            "load": load,
            "reaction": reaction,
            "elastic_energy": elastic_energy,
            "fracture_energy": fracture_energy,
            "iterations": counts.nonlinear,
            "seconds": seconds,
            "linear_iterations": counts.linear,
            "displacement_iterations": counts.block_nonlinear[0],
            "displacement_linear_iterations": counts.block_linear[0],
            "phase_field_iterations": counts.block_nonlinear[1],
            "phase_field_linear_iterations": counts.block_linear[1],
            "initial_residual": self._initial_residual,
            "residual": self.trace[-1][1] if self.trace else math.nan,
            "unknowns": self.specimen.unknowns,
            "work": self._work(),
            **further,
        }

    def _work(self) -> float:
        """Up to the step that has just been solved."""
        rows = self.progress.rows
        before, self._conjugates = self._conjugates, self.specimen.conjugates()
        return (rows[-1]["work"] if rows else 0.0) + work_between(before, self._conjugates)
