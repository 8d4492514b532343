"""A case's steps under crack control."""

from functools import cached_property

from firedrake import split

from firedrake_pfspin.cases.run.stepper import Stepper, static_step
from firedrake_pfspin.cases.specimen.specimen import Specimen
from firedrake_pfspin.stepping.driver import counts_of
from firedrake_pfspin.stepping.path.controlled_solver import ControlledSolver
from firedrake_pfspin.stepping.path.crack_step import CrackStep, Point
from firedrake_pfspin.stepping.path.path import BROKEN, Path
from firedrake_pfspin.stepping.path.toughness_factor import ToughnessFactor
from firedrake_pfspin.stepping.schedule import Row
from firedrake_pfspin.stepping.static import StaticStep
from firedrake_pfspin.stepping.step import Outcome


class CrackStepper(Stepper):
    plan: Path

    @cached_property
    def _factor(self) -> ToughnessFactor:
        """All meshes share it."""
        return ToughnessFactor()

    def _step_on(self, specimen: Specimen) -> StaticStep:
        energy = specimen.model.fracture_energy(split(specimen.z)[1])
        solver = ControlledSolver(specimen.problem, energy, self._factor, **self._keywords)
        return static_step(specimen, solver)

    def _driven(self) -> CrackStep:
        return CrackStep(
            self.step, lambda load: self.specimen.set_load(load), lambda: self.specimen.reaction()
        )

    def _new_plan(self) -> Path:
        schedule, last = self.schedule, self.schedule.loads[-1]
        points = [
            Point(row["load"], row["reaction"], row["fracture_energy"] + self._uncounted)
            for row in self.progress.rows
        ]
        limits = self._growth, schedule.stop_below or BROKEN, schedule.max_cuts
        return Path(last, abs(last) / sum(schedule.steps), *limits, points, self.progress.stride)

    def _row(self, attempts: list[Outcome]) -> Row:
        path, progress = self.plan, self.progress
        progress.stride = path.stride
        progress.position = max(progress.position, abs(path.points[-1].load) / path.load_step)
        return self._columns(counts_of(attempts), path.points[-1].force, *self.energies())

    def _is_in_vain(self) -> bool:
        """Under a force, a solve can overshoot into a state from which it never comes back."""
        return self.specimen.has_come_loose()
