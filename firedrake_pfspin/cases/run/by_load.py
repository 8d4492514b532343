"""A case's steps under load control, which find the peak by themselves."""

from collections.abc import Iterator
from typing import Any

from firedrake import NonlinearVariationalSolver, split
from firedrake.petsc import PETSc

from firedrake_pfspin.cases.run.peaks import PEAK_TOLERANCE, Reading, Record
from firedrake_pfspin.cases.run.stepper import Stepper, static_step
from firedrake_pfspin.cases.specimen.specimen import Specimen
from firedrake_pfspin.stepping.path.controlled_solver import can_control
from firedrake_pfspin.stepping.path.guided_solver import GuidedSolver
from firedrake_pfspin.stepping.schedule import Row, Scheduled
from firedrake_pfspin.stepping.static import StaticStep
from firedrake_pfspin.stepping.step import Outcome
from firedrake_pfspin.stepping.step_errors import Divergence, LoosePartError, Reason, StepError

#: The search for a peak halves a planned step at most this often.
_MOST_PEAK_CUTS = 20


class LoadStepper(Stepper):
    plan: "_PeakSearch"

    def steps(self) -> Iterator[Row]:
        if self.plan.is_searching and not self.progress.rows and self.specimen.loading.acts_at_rest:
            self.plan.start_from_preload()
        return super().steps()

    def _step_on(self, specimen: Specimen) -> StaticStep:
        parameters = self._keywords["solver_parameters"] | PETSc.Options().getAll()
        if self.schedule.guided and can_control(parameters):
            energy = specimen.model.fracture_energy(split(specimen.z)[1])
            solver = GuidedSolver(specimen.problem, energy, self._growth, **self._keywords)
        else:
            solver = NonlinearVariationalSolver(specimen.problem, **self._keywords)
        return static_step(specimen, solver)

    def _new_plan(self) -> "_PeakSearch":
        return _PeakSearch(self)

    def _row(self, attempts: list[Outcome]) -> Row:
        return self._columns(attempts[-1].counts, *self.plan.record.last[1:])

    def _is_in_vain(self) -> bool:
        return self.plan.is_past_saving()

    def _explained(self, failure: Divergence, kind: Any = StepError) -> StepError:
        return super()._explained(failure, LoosePartError if self.plan.is_loose else kind)


class _PeakSearch(Scheduled):
    """It also halves a step that may hide a peak, or in which a part breaks loose."""

    def __init__(self, stepper: Stepper) -> None:
        super().__init__(stepper.schedule, stepper.progress)
        self._stepper, self._may_search, self.is_loose = stepper, False, False
        self.is_searching = self.schedule.adaptive and self.schedule.max_cuts > 0
        columns, travel = Reading._fields[2:], stepper.specimen.loading.travel
        readings = [
            Reading(travel(row["load"]), row["reaction"], *(row[name] for name in columns))
            for row in self.progress.rows
        ]
        self.record = Record(Reading(0.0, 0.0, 0.0, stepper.energy_at_rest), readings)

    def start_from_preload(self) -> None:
        """What a constant load dissipates, no shorter first step would avoid."""
        step = self._stepper.step
        if step.attempt(0.0).error:
            step.undo()
        else:
            self.record = Record(self._reading())

    @property
    def is_finished(self) -> bool:
        share = self.schedule.stop_below
        return super().is_finished or bool(share and self.record.has_fallen_below(share))

    def target(self, cuts: int) -> float:
        load, self._stepper.trace = super().target(cuts), []
        self._may_search = self.is_searching and self._stride > 0.5**_MOST_PEAK_CUTS
        return load

    def takes(self, outcome: Outcome) -> bool:
        self.is_loose = self._stepper.specimen.has_come_loose()
        if self.is_loose and not outcome.error:
            outcome.error = Divergence("A part is loose.", Reason.DIVERGED_USER, 0)
        if outcome.error:
            return False
        reading = self._reading()
        if self._may_search and self.record.may_hide_a_peak(reading):
            return False
        self.record.add(reading)
        return super().takes(outcome)

    def can_cut(self, outcome: Any) -> bool:
        if not self.is_loose:
            return outcome.error.reason == Reason.DIVERGED_USER or super().can_cut(outcome)
        load, last = self._stepper.specimen.load, self.schedule.load_at(self.progress.position)
        return self._may_search and abs(load - last) > PEAK_TOLERANCE * abs(load)

    def is_past_saving(self) -> bool:
        """Judged on an iterate, whose elastic energy tells more than its reaction does."""
        specimen, last = self._stepper.specimen, self.record.last
        if not (self._may_search and specimen.loading.is_one_displacement):
            return specimen.has_come_loose()
        travel, energies = specimen.loading.travel(specimen.load), self._stepper.energies()
        is_known = travel and last.elastic_energy
        force = is_known and last.force * last.travel / last.elastic_energy * energies[0] / travel
        return self.record.may_hide_a_peak(Reading(travel, force, *energies))

    def _reading(self) -> Reading:
        specimen = self._stepper.specimen
        travel = specimen.loading.travel(specimen.load)
        return Reading(travel, specimen.reaction(), *self._stepper.energies())
