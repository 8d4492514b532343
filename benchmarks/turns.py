"""Several presets on one case, taking turns at each load step.

A shared machine's speed drifts by more than some of the ratios that we are after. In turns, it
drifts for all presets alike. A name such as `mspin+band` adds the crack's band to u's multigrid.
"""

from itertools import islice
from pathlib import Path

from mpi4py import MPI

from firedrake_pfspin import preset
from firedrake_pfspin._backend.collective import from_root, on_root
from firedrake_pfspin.cases import Case
from firedrake_pfspin.cases.results import measuring
from firedrake_pfspin.cases.results.folder import CHECKPOINT
from firedrake_pfspin.cases.run.by_load import LoadStepper
from firedrake_pfspin.cases.run.recording import Recorder
from firedrake_pfspin.cases.run.run import warm_up
from firedrake_pfspin.cases.specimen.build import build_specimen
from firedrake_pfspin.cases.specimen.selections import lay_out
from firedrake_pfspin.cases.studies.comparison import Outcome
from firedrake_pfspin.cases.studies.memory import memory_megabytes, reset_peak_memory

COMM = MPI.COMM_WORLD
#: Each preset's peak memory is taken while it runs alone, from its mesh to this load step.
STEPS_ALONE = 2


class Runner:
    """It goes on from the checkpoint in `folder`, if there is one."""

    def __init__(self, case: Case, solver: str, folder: Path) -> None:
        name = solver.removesuffix("+band")
        options = {"fieldsplit_0_crack_band": True} if name != solver else {}
        self.parameters = preset(name) | options
        warm_up(case.updated({"solver": {"preset": name, "options": options}}), COMM)
        in_use = reset_peak_memory(COMM)
        specimen = build_specimen(case, on_root(COMM, lambda: lay_out(case)), COMM)
        self.solver, self.stepper = solver, LoadStepper(case, specimen, self.parameters)
        on_root(COMM, lambda: folder.mkdir(parents=True, exist_ok=True))
        resume = from_root(COMM, (folder / CHECKPOINT).exists)
        self.recorder = Recorder(folder, self.stepper, case.to_dict(), 1, resume)
        self.advance(STEPS_ALONE)
        self.megabytes = memory_megabytes(COMM) - in_use

    def advance(self, steps: int) -> None:
        for _ in islice(self.stepper.steps(), steps):
            self.recorder.record_step()

    def finish(self) -> Outcome:
        self.recorder.finish()
        tolerances = measuring.residual_tolerances(self.parameters)
        return Outcome(self.solver, self.stepper.progress.rows, self.megabytes, None, tolerances)


def in_turns(case: Case, solvers: list[str], folder: Path) -> list[Outcome]:
    runners = [Runner(case, solver, folder / solver) for solver in solvers]
    while waiting := [runner for runner in runners if not runner.stepper.is_finished]:
        min(waiting, key=lambda runner: runner.stepper.progress.position).advance(1)
    return [runner.finish() for runner in runners]
