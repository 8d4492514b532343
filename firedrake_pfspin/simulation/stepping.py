"""Taking a specimen through its load steps."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from firedrake import ConvergenceError, NonlinearVariationalSolver
from firedrake.petsc import PETSc

import firedrake_pfspin
from firedrake_pfspin.errors import PfspinError
from firedrake_pfspin.simulation.schedule import Schedule
from firedrake_pfspin.simulation.specimen import Specimen

Row = dict[str, float]
COLUMNS = (
    "step",
    "load",
    "reaction",
    "elastic_energy",
    "fracture_energy",
    "iterations",
    "seconds",
    "linear_iterations",
    "displacement_iterations",
    "displacement_linear_iterations",
    "phase_field_iterations",
    "phase_field_linear_iterations",
    "initial_residual",
    "residual",
)
#: An adaptive step near the peak may lower the secant stiffness by this fraction.
_SOFTENING_PER_STEP = 0.02


class StepError(PfspinError):
    """A load step failed, also when it was cut."""


@dataclass
class Progress:
    """How far a run is. `position` and `stride` count the schedule's planned steps."""

    position: float = 0.0
    stride: float = 1.0
    rows: list[Row] = field(default_factory=list)


class LoadStepper:
    """Between steps, and after any failure, the specimen holds the last good state."""

    def __init__(
        self,
        specimen: Specimen,
        schedule: Schedule,
        parameters: Mapping[str, Any],
        should_stop: Callable[[], bool] = lambda: False,
    ) -> None:
        self.specimen, self.schedule = specimen, schedule
        self.progress = Progress()
        #: The iteration, residual and energy within the last solve.
        self.trace: list[tuple[int, float, float]] = []
        self._should_stop = should_stop
        self.solver = NonlinearVariationalSolver(
            specimen.problem, solver_parameters=dict(parameters), options_prefix=""
        )
        self.solver.snes.setMonitor(self._monitor)

    def steps(self) -> Iterator[Row]:
        """Solve the remaining steps, and yield each one's row."""
        while not self.is_finished and not self._should_stop():
            if (row := self._advance()) is not None:
                yield row

    @property
    def is_finished(self) -> bool:
        if self.progress.position >= sum(self.schedule.steps):
            return True
        rows = self.progress.rows
        if not self.schedule.stop_below or not rows:
            return False
        # Unloading lowers the force too, so only the largest load so far counts.
        peak, furthest = (max(abs(row[key]) for row in rows) for key in ("reaction", "load"))
        last = rows[-1]
        return (
            abs(last["load"]) >= furthest
            and abs(last["reaction"]) < self.schedule.stop_below * peak
        )

    def _advance(self) -> Row | None:
        """Returns None if it was told to stop."""
        specimen, progress = self.specimen, self.progress
        saved, seconds = specimen.z.copy(deepcopy=True), 0.0
        # A cut step never passes a planned one.
        stride = min(progress.stride, math.floor(progress.position) + 1 - progress.position)
        while True:
            load = self.schedule.load_at(progress.position + stride)
            specimen.set_load(load)
            start, failure = time.perf_counter(), self._solve()
            seconds += time.perf_counter() - start
            can_cut = stride > 0.5**self.schedule.max_cuts
            reaction = math.nan if failure else specimen.reaction()
            if not failure and not (can_cut and self._skips_the_peak(load, reaction)):
                break
            specimen.z.assign(saved)
            if self._should_stop():
                return None
            if not can_cut:
                raise StepError(self._explain(load, failure))
            stride /= 2
        specimen.irreversibility.advance()
        progress.position, progress.stride = progress.position + stride, min(1.0, 2 * stride)
        progress.rows.append(self._row(load, reaction, seconds))
        return progress.rows[-1]

    def _solve(self) -> str:
        """Why the solve failed, or nothing."""
        self.trace = []
        try:
            self.solver.solve(bounds=self.specimen.irreversibility.bounds)
        except ConvergenceError as error:
            return (
                f"{str(error).split()[-1]} after {self.solver.snes.getIterationNumber()} iterations"
            )
        except PETSc.Error as error:
            # petsc4py wraps what a Python solver raises.
            cause: BaseException | None = error
            while isinstance(cause, PETSc.Error):
                cause = cause.__cause__
            if isinstance(cause, PfspinError):
                raise cause from None
            raise
        return ""

    def _monitor(self, snes: PETSc.SNES, iteration: int, residual: float) -> None:
        self.trace.append((iteration, residual, self.specimen.objective()))
        if self._should_stop() and not snes.getConvergedReason():
            snes.setConvergedReason(PETSc.SNES.ConvergedReason.DIVERGED_USER)

    def _skips_the_peak(self, load: float, reaction: float) -> bool:
        rows = self.progress.rows
        if not self.schedule.adaptive or not rows or not load * rows[-1]["load"] > 0:
            return False
        last = rows[-1]
        is_rising = abs(last["reaction"]) >= max(abs(row["reaction"]) for row in rows)
        stiffness = abs(last["reaction"] / last["load"])
        return is_rising and abs(reaction / load) < (1 - _SOFTENING_PER_STEP) * stiffness

    def _row(self, load: float, reaction: float, seconds: float) -> Row:
        counts = firedrake_pfspin.iteration_counts(self.solver)
        blocks = zip(counts.block_nonlinear, counts.block_linear, strict=True)
        values = (
            len(self.progress.rows) + 1,
            load,
            reaction,
            *self.specimen.energies(),
            counts.nonlinear,
            seconds,
            counts.linear,
            *(count for block in blocks for count in block),
            self.trace[0][1],
            self.trace[-1][1],
        )
        return dict(zip(COLUMNS, values, strict=True))

    def _explain(self, load: float, failure: str) -> str:
        advice = "Try another preset (fast and am_nd are the most robust), or more steps"
        if "MAX_IT" in failure:
            advice = "Raise snes_max_it, loosen snes_atol, or try another preset"
        return (
            f"Step {len(self.progress.rows) + 1} failed at the load {load:g}, also when halved "
            f"{self.schedule.max_cuts} times: {failure}. {advice}. A specimen under a prescribed "
            "force has no equilibrium past its peak."
        )
