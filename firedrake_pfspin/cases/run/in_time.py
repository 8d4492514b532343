"""Taking a specimen with inertia from row to row. Its load is the time."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

from firedrake import ConvergenceError, derivative, split

from firedrake_pfspin.cases.run.stepper import Stepper
from firedrake_pfspin.cases.specimen.specimen import Specimen
from firedrake_pfspin.errors import InstabilityError
from firedrake_pfspin.fracture.crack_tip import CrackTip
from firedrake_pfspin.stepping.driver import finish
from firedrake_pfspin.stepping.dynamics.legs import Legs
from firedrake_pfspin.stepping.dynamics.time_stepper import TimeStepper
from firedrake_pfspin.stepping.schedule import Progress, Row, Scheduled
from firedrake_pfspin.stepping.state import Snapshot
from firedrake_pfspin.stepping.step import Outcome, Step, Wrapper

#: For the stepper on each mesh, its state at the last row.
_last_rows: WeakKeyDictionary[TimeStepper, Snapshot] = WeakKeyDictionary()


class DynamicStepper(Stepper):
    def describe(self) -> str:
        count = self._count_steps(self.step.current)
        return (
            f"The {self._choice.scheme} scheme takes {count:,} time steps, of "
            f"{self.schedule.loads[-1] / count:.3g} in the mean."
        )

    def resume(self, progress: Progress) -> None:
        super().resume(progress)
        if rows := progress.rows:
            last, steps = rows[-1], sum(int(row["time_steps"]) for row in rows)
            duration = last["load"] - (rows[-2]["load"] if len(rows) > 1 else 0.0)
            self.step.current.resume(
                last["load"], last["work"], steps, duration / last["time_steps"]
            )

    @property
    def _choice(self) -> Any:
        return self.case.dynamics

    def _step_on(self, specimen: Specimen) -> TimeStepper:
        choice, rule, work = self._choice, specimen.irreversibility, specimen.loading.work
        # Without an energy, a crack may be driven by more than is released.
        energy = specimen.model.energy if specimen.problem.E else specimen.model.elastic_energy
        radius = choice.spectral_radius
        stepper = TimeStepper(
            specimen.problem,
            specimen.mass,
            t=specimen.set_load,
            scheme=choice.scheme,
            time_step=choice.time_step,
            bounds=rule.bounds,
            updates=rule.updates,
            loads=None if work is None else derivative(work, specimen.z),
            energy=energy(*split(specimen.z)),
            **self._keywords | ({} if radius is None else {"spectral_radius": radius}),
        )
        stepper.require_few_steps(self._count_steps(stepper))
        specimen.acceleration = stepper.acceleration
        specimen.support_forces += stepper.inertia
        _last_rows[stepper] = stepper.state.snapshot()
        return stepper

    def _count_steps(self, stepper: TimeStepper) -> int:
        stretches = zip(pairwise((0.0, *self.schedule.loads)), self.schedule.steps, strict=True)
        return sum(
            rows * stepper.count_steps((end - start) / rows) for (start, end), rows in stretches
        )

    def _try_briefly(self, step: TimeStepper) -> None:
        until = step.time + self.schedule.loads[-1] / self._count_steps(step)
        step.attempt(Legs(step, until).target(0))

    def _driven(self) -> "_ToNextRow":
        self._tip = CrackTip(self.specimen.z.subfunctions[1])
        return _ToNextRow(self.step, self._choice.preload, self._should_stop)

    def _new_plan(self) -> Scheduled:
        return Scheduled(self.schedule, self.progress)

    def _row(self, attempts: list[Outcome]) -> Row:
        stepper, (outcome,) = self.step.current, attempts
        start, steps = outcome.result
        return self._columns(outcome.counts, self.specimen.reaction(), *self.energies()) | {
            "kinetic_energy": stepper.kinetic_energy,
            "tip_speed": self._tip.travel(self.specimen.z.subfunctions[1]) / (stepper.time - start),
            "time_steps": stepper.steps - steps,
        }

    def _work(self) -> float:
        return self.step.current.work


class _ToNextRow(Wrapper[float]):
    """All the legs up to a time. Its result is the time and the count of steps at its start."""

    def __init__(self, inner: Step[Any], preloads: bool, should_stop: Callable[[], bool]) -> None:
        self.inner, self._preloads, self._should_stop = inner, preloads, should_stop

    def attempt(self, target: float) -> Outcome:
        start, outcome = self.current.time, Outcome()
        outcome.result = start, self.current.steps
        _last_rows[self.current].take()
        try:
            if self._preloads and not start:
                if error := self.inner.attempt(None).error:
                    raise error
                self.inner.accept()
            outcome.counts = finish(self.inner, Legs(self.inner, target), self._should_stop)
        except ConvergenceError as error:
            cause = " ".join(str(error).split())
            raise InstabilityError(
                f"A time step after the time {start:g} failed. {cause}"
            ) from None
        if self.current.time < target:
            outcome.error = InstabilityError("The run was stopped between two rows.")
        return outcome

    def accept(self) -> None:
        """Each leg has been accepted."""

    def undo(self) -> None:
        _last_rows[self.current].restore()
