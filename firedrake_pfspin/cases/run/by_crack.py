"""A specimen's steps under crack control."""

import time
from typing import Any

from firedrake import ConvergenceError, split

from firedrake_pfspin.cases.run.on_adaptive_mesh import AdaptiveStepper
from firedrake_pfspin.cases.run.stepper import LoadStepper, Row
from firedrake_pfspin.cases.specimen.specimen import Specimen
from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.stepping.path.path import BROKEN, Path, State
from firedrake_pfspin.stepping.path.toughness_factor import ControlledSolver, ToughnessFactor
from firedrake_pfspin.stepping.step_errors import Divergence, Reason, StepError


class CrackStepper(LoadStepper):
    """It is its own path's stage. The path so far is read from the rows, so that it resumes."""

    def __init__(self, specimen: Specimen, *others: Any) -> None:
        self._factor = ToughnessFactor()
        self._failure: Divergence | None = None
        super().__init__(specimen, *others)
        # Under a force, a solve can overshoot into a state from which it never comes back.
        self._is_in_vain = lambda: self.specimen.has_come_loose()

    def _new_solver(self, **keywords: Any) -> ControlledSolver:
        energy = self.specimen.model.fracture_energy(split(self.specimen.z)[1])
        return ControlledSolver(self.specimen.problem, energy, self._factor, **keywords)

    def _path(self) -> Path:
        schedule, rows = self.schedule, self.progress.rows
        last, broken = schedule.loads[-1], schedule.stop_below or BROKEN
        states = [
            State(row["load"], row["reaction"], row["fracture_energy"] + self._uncounted)
            for row in rows
        ]
        limits = last, abs(last) / sum(schedule.steps), self._growth, broken, schedule.max_cuts
        return Path(self._factor, *limits, states, self.progress.stride)

    @property
    def is_finished(self) -> bool:
        return self._path().is_finished

    def _advance(self) -> Row | None:
        path, progress, start = self._path(), self.progress, time.perf_counter()
        self.trace, self._step_counts, self._failure = [], IterationCounts(), None
        try:
            if not path.step(self, self._should_stop):
                return None
        except ConvergenceError:
            if self._should_stop():
                return None
            failure = self._failure or Divergence(Reason.DIVERGED_LOCAL_MIN, self.trace[-1][0])
            load = self.specimen.load
            raise StepError(len(progress.rows) + 1, load, path.max_cuts, failure) from None
        load, reaction, _ = path.states[-1]
        progress.stride = path.stride
        progress.position = max(progress.position, abs(load) / path.load_step)
        return self._accept(load, reaction, time.perf_counter() - start, self._step_counts)

    def set_load(self, load: float) -> None:
        self.specimen.set_load(load)

    def solve(self) -> None:
        self._failure = self._solve()
        self._step_counts._add(self._counts())
        if self._failure:
            raise ConvergenceError(str(self._failure))

    def fracture_energy(self) -> float:
        return self.solver.fracture_energy()

    def force(self) -> float:
        return self.specimen.reaction()


class AdaptiveCrackStepper(CrackStepper, AdaptiveStepper):
    """Crack control on a mesh that follows the crack."""
