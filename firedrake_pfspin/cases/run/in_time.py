"""Taking a specimen with inertia from row to row. Its load is the time."""

import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

from firedrake import ConvergenceError, Function, derivative, split
from firedrake.petsc import PETSc

from firedrake_pfspin.cases.run.on_adaptive_mesh import AdaptiveStepper
from firedrake_pfspin.cases.run.stepper import LoadStepper, Row
from firedrake_pfspin.cases.specimen.specimen import Specimen
from firedrake_pfspin.errors import InstabilityError
from firedrake_pfspin.fracture.crack_tip import CrackTip
from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.stepping.dynamics.choice import Dynamics
from firedrake_pfspin.stepping.dynamics.implicit import GeneralisedAlpha
from firedrake_pfspin.stepping.dynamics.time_stepper import TimeStepper
from firedrake_pfspin.stepping.state import Snapshot
from firedrake_pfspin.stepping.step_errors import own_errors


class DynamicStepper(LoadStepper):
    """After a stop or a failure, the specimen holds the state of the last row."""

    def __init__(self, choice: Dynamics, *others: Any) -> None:
        self._choice = choice
        super().__init__(*others)

    def continue_on(self, specimen: Specimen) -> None:
        self.specimen, self.solver = specimen, self._time_stepper(specimen)
        memory = self.solver._scheme.memory.items()
        fields = {name: holder for name, holder in memory if isinstance(holder, Function)}
        specimen.kinematics = {"velocity": self.solver.velocity, **fields}
        specimen.acceleration = self.solver.acceleration
        specimen.support_forces += self.solver.inertia
        self._last_row = Snapshot(self.solver._state)
        self.solver._carried += self._last_row.copies
        self.solver._require_few_steps(self._count_steps())
        if self.snes:
            self.snes.setMonitor(self._monitor)

    def _time_stepper(self, specimen: Specimen) -> TimeStepper:
        choice, rule, work = self._choice, specimen.irreversibility, specimen.loading.work
        # Without an energy, a crack may be driven by more than is released.
        energy = specimen.model.energy if specimen.problem.E else specimen.model.elastic_energy
        radius = choice.spectral_radius
        return TimeStepper(
            specimen.problem,
            specimen.mass,
            t=specimen.set_load,
            scheme=choice.scheme,
            time_step=choice.time_step,
            bounds=rule.bounds,
            updates=rule.updates,
            loads=None if work is None else derivative(work, specimen.z),
            energy=energy(*split(specimen.z)),
            solver_parameters=self._parameters,
            options_prefix="",
            **({} if radius is None else {"spectral_radius": radius}),
        )

    @property
    def snes(self) -> PETSc.SNES | None:
        scheme = self.solver._scheme
        return scheme.solver.snes if isinstance(scheme, GeneralisedAlpha) else None

    def describe(self) -> str:
        count = self._count_steps()
        return (
            f"The {self._choice.scheme} scheme takes {count:,} time steps, of "
            f"{self.schedule.loads[-1] / count:.3g} in the mean."
        )

    def _count_steps(self) -> int:
        stretches = zip(pairwise((0.0, *self.schedule.loads)), self.schedule.steps, strict=True)
        return sum(
            rows * self.solver._count_steps((end - start) / rows)
            for (start, end), rows in stretches
        )

    def warm_up(self) -> None:
        with suppress(ConvergenceError):
            self.solver.advance(self.schedule.loads[-1] / self._count_steps())

    def steps(self) -> Iterator[Row]:
        if rows := self.progress.rows:
            self.solver._equation.set_time(rows[-1]["load"])
            self.solver._balance.work.assign(rows[-1]["work"])
            self.solver._steps.assign(sum(row["time_steps"] for row in rows))
            if (last_step := self.solver._scheme.memory.get("last_step")) is not None:
                start = rows[-2]["load"] if len(rows) > 1 else 0.0
                last_step.assign((rows[-1]["load"] - start) / rows[-1]["time_steps"])
        self._tip = CrackTip(self.specimen.z.subfunctions[1])
        return super().steps()

    def _advance(self) -> Row | None:
        start, steps, clock = self.solver.time, self.solver.steps, time.perf_counter()
        until = self.schedule.load_at(self.progress.position + 1)
        self._last_row.take()
        self._driver.counts, self._initial_residual, self.trace = IterationCounts(), 0.0, []
        try:
            self._go_towards(until)
        except ConvergenceError as error:
            if not self._should_stop():
                cause = " ".join(str(error).split())
                raise InstabilityError(
                    f"A time step after the time {start:g} failed. {cause}"
                ) from None
        finally:
            if not (has_arrived := self.solver.time == until):
                self._last_row.restore()
        if not has_arrived:
            return None
        self.progress.position += 1
        row = self._row(
            until, self.specimen.reaction(), time.perf_counter() - clock, self._driver.counts
        )
        row["kinetic_energy"] = self.solver.kinetic_energy
        row["tip_speed"] = self._tip.travel(self.specimen.z.subfunctions[1]) / (until - start)
        row["time_steps"] = self.solver.steps - steps
        self.progress.rows.append(row)
        return row

    def _go_towards(self, until: float) -> None:
        with own_errors():
            if self._choice.preload and not self.progress.rows:
                self._driver.preload()
            while self.solver.time < until and not self._should_stop():
                self._driver._take_a_leg(until)

    @property
    def _driver(self) -> Any:
        return self.solver

    def _work(self) -> float:
        return self.solver.work


class AdaptiveDynamicStepper(DynamicStepper, AdaptiveStepper):
    """Time steps on a mesh that follows the crack."""

    @property
    def _driver(self) -> Any:
        return self._adaptive

    def warm_up(self) -> None:
        super().warm_up()
        self._adaptive._rehearse_refinement()
