"""Taking a specimen through its load steps."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from firedrake import ConvergenceError, NonlinearVariationalSolver
from firedrake.petsc import PETSc

from firedrake_pfspin.errors import PfspinError
from firedrake_pfspin.simulation.schedule import Schedule
from firedrake_pfspin.simulation.specimen import Specimen
from firedrake_pfspin.simulation.work import work_between
from firedrake_pfspin.solvers.convergence.counts import IterationCounts, iteration_counts
from firedrake_pfspin.solvers.field_split import known_energy
from firedrake_pfspin.solvers.stability import smallest_eigenvalue

Row = dict[str, float]
Reason = PETSc.SNES.ConvergedReason
#: An adaptive step near the peak may lower the secant stiffness by this fraction.
_SOFTENING_PER_STEP = 0.02
#: These never assemble the monolithic Jacobian, which need then not be compiled or allocated.
_ON_BLOCKS_ALONE = [
    f"firedrake_pfspin.{name}"
    for name in ("AlternateMinimization", "SPIN", "ASPIN", "MSPIN", "TrustRegionSPIN")
]
_REASON_NAMES = {
    number: name for name, number in vars(Reason).items() if name.startswith("DIVERGED")
}


@dataclass(frozen=True)
class Divergence:
    """How a solve failed. `reason` is PETSc's."""

    reason: int
    iterations: int

    def __str__(self) -> str:
        return f"{_REASON_NAMES.get(self.reason, self.reason)} after {self.iterations} iterations"


class StepError(PfspinError):
    """A load step failed, also when it was cut."""

    def __init__(self, step: int, load: float, cuts: int, divergence: Divergence) -> None:
        super().__init__(step, load, cuts, divergence)
        self.divergence = divergence
        self.summary = (
            f"Step {step} failed at the load {load:g}, also when halved {cuts} times: {divergence}"
        )
        #: Where the last good state is, once it has been saved.
        self.saved_in: Path | None = None

    def __str__(self) -> str:
        advice = "Try another preset (fast and am_nd are the most robust), or more steps"
        if self.divergence.reason == Reason.DIVERGED_MAX_IT:
            advice = "Raise snes_max_it, loosen snes_scaled_tol, or try another preset"
        saved = f" The last good state is in {self.saved_in}." if self.saved_in else ""
        return (
            f"{self.summary}. {advice}. A specimen under a prescribed force has no equilibrium "
            f"past its peak, unless it is under --control crack.{saved}"
        )


@contextmanager
def own_errors() -> Iterator[None]:
    """petsc4py wraps what a Python solver raises."""
    try:
        yield
    except PETSc.Error as error:
        cause: BaseException | None = error
        while isinstance(cause, PETSc.Error):
            cause = cause.__cause__
        if isinstance(cause, PfspinError):
            raise cause from None
        raise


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
        self.continue_on(specimen)

    def continue_on(self, specimen: Specimen) -> None:
        """Take the next steps on this specimen, such as the same one on another mesh."""
        self.specimen = specimen
        self.solver = self._new_solver(solver_parameters=self._parameters, options_prefix="")
        self.solver.snes.setMonitor(self._monitor)

    def _new_solver(self, **keywords: Any) -> Any:
        return NonlinearVariationalSolver(self.specimen.problem, **keywords)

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
        rows = self.progress.rows
        if not self.schedule.stop_below or not rows:
            return False
        # Unloading lowers the force too, so only the largest load so far counts.
        forces = [abs(row["reaction"]) for row in rows]
        travels = [abs(self.specimen.loading.travel(row["load"])) for row in rows]
        is_furthest = travels[-1] >= max(travels) > 0
        return is_furthest and forces[-1] < self.schedule.stop_below * max(forces)

    def _advance(self) -> Row | None:
        """Returns None if it was told to stop."""
        progress, seconds = self.progress, 0.0
        # A cut step never passes a planned one.
        stride = min(progress.stride, math.floor(progress.position) + 1 - progress.position)
        self.mark()
        while True:
            load, self.trace = self.schedule.load_at(progress.position + stride), []
            self.specimen.set_load(load)
            start, failure = time.perf_counter(), self._solve()
            seconds += time.perf_counter() - start
            can_cut = stride > 0.5**self.schedule.max_cuts
            reaction = math.nan if failure else self.specimen.reaction()
            if not failure and not (can_cut and self._skips_the_peak(load, reaction)):
                break
            self.rewind()
            if self._should_stop():
                return None
            if failure and not can_cut:
                raise StepError(len(progress.rows) + 1, load, self.schedule.max_cuts, failure)
            stride /= 2
        progress.position, progress.stride = progress.position + stride, min(1.0, 2 * stride)
        return self._accept(load, reaction, seconds, self._counts())

    def _accept(self, load: float, reaction: float, seconds: float, counts: IterationCounts) -> Row:
        self.progress.rows.append(self._row(load, reaction, seconds, counts))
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
        if self._should_stop() and not snes.getConvergedReason():
            snes.setConvergedReason(Reason.DIVERGED_USER)

    def _skips_the_peak(self, load: float, reaction: float) -> bool:
        rows, travel = self.progress.rows, self.specimen.loading.travel
        if (
            not self.schedule.adaptive
            or not rows
            or not travel(load) * travel(rows[-1]["load"]) > 0
        ):
            return False
        last = rows[-1]
        is_rising = abs(last["reaction"]) >= max(abs(row["reaction"]) for row in rows)
        stiffness = abs(last["reaction"] / travel(last["load"]))
        return is_rising and abs(reaction / travel(load)) < (1 - _SOFTENING_PER_STEP) * stiffness

    def _row(self, load: float, reaction: float, seconds: float, counts: IterationCounts) -> Row:
        specimen = self.specimen
        further = {name: probe() for name, probe in specimen.probes.items()}
        if self.tests_stability:
            bounds = specimen.irreversibility.bounds
            further["smallest_eigenvalue"], _ = smallest_eigenvalue(specimen.problem, bounds)
        elastic_energy, fracture_energy = self.specimen.energies()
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
