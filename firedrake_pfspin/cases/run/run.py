"""Running a case into a folder."""

import json
import math
import os
import platform
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from firedrake.petsc import PETSc
from mpi4py import MPI

import firedrake_pfspin
from firedrake_pfspin._backend.collective import from_root, on_root
from firedrake_pfspin._backend.signals import sigterm_held
from firedrake_pfspin.cases.results.folder import RECORD, claimed, make_room
from firedrake_pfspin.cases.results.storage import replacing
from firedrake_pfspin.cases.run.check import check_model, resolution_summary
from firedrake_pfspin.cases.run.display import Display
from firedrake_pfspin.cases.run.doubts import coarse_curves, doubts_about
from firedrake_pfspin.cases.run.in_time import DynamicStepper
from firedrake_pfspin.cases.run.interruption import Interrupted, StopRequest
from firedrake_pfspin.cases.run.recording import Recorder
from firedrake_pfspin.cases.run.reference import reference_of, store_reference
from firedrake_pfspin.cases.run.resuming import Settings
from firedrake_pfspin.cases.run.stepper import Stepper
from firedrake_pfspin.cases.run.steppers import preset_of, stepper_for
from firedrake_pfspin.cases.run.strengths import describe_strengths, require_strengths
from firedrake_pfspin.cases.run.summary import summary
from firedrake_pfspin.cases.run.tear_out import TearWatch, point_grips
from firedrake_pfspin.cases.schema.case import Case, IntactZone
from firedrake_pfspin.cases.schema.solver_options import as_petsc_options
from firedrake_pfspin.cases.specimen.build import prepare
from firedrake_pfspin.cases.specimen.selections import lay_out
from firedrake_pfspin.cases.specimen.specimen import Specimen
from firedrake_pfspin.errors import InputError, InstabilityError, MeshLimitError, PfspinError
from firedrake_pfspin.stepping.step_errors import StepError

#: PETSc reads these as it starts or ends, so a run cannot tell whether they were used.
_READ_ELSEWHERE = ("log_", "options_", "citations", "memory_", "malloc_", "info", "help")


def run_case(
    case: Case,
    folder: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    time_limit: float = math.inf,
    quiet: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> list[dict[str, float]]:
    """Solve a case as ``pfspin run`` does, and return the rows of its history.csv.

    A signal, the `time_limit` in seconds or a failed step raises a PfspinError, after the last
    good state has been saved.
    """
    if resume and overwrite:
        raise InputError("A run either resumes or overwrites. Choose one.")
    path = Path(folder) if folder is not None else default_folder(case)
    display, stop = Display(comm, quiet), StopRequest(comm, time_limit)
    settings = from_root(comm, lambda: Settings.to_resume(case, path)) if resume else Settings(case)
    with stop.listening():
        while True:
            try:
                return _run(settings, path, overwrite, display, stop, comm)
            except _TornOut as torn:
                display.say(f"{torn} The run starts again, with more intact material around it.")
                settings = Settings(settings.case, (*settings.added_zones, torn.zone))
                overwrite = True


class _TornOut(Exception):
    def __init__(self, message: str, zone: IntactZone) -> None:
        super().__init__(message)
        self.zone = zone


def _run(
    settings: Settings,
    path: Path,
    overwrite: bool,
    display: Display,
    stop: StopRequest,
    comm: MPI.Comm,
) -> list[dict[str, float]]:
    case, resume = settings.with_zones, settings.is_resumed
    if not resume:
        check_model(case)
    reference = on_root(comm, lambda: reference_of(case))
    layout: Any = on_root(comm, lambda: lay_out(case))
    case = from_root(comm, lambda: settings.on(layout))
    if not resume:
        on_root(comm, lambda: require_strengths(case, layout.mesh.shape.dimension))
    with ExitStack() as stack:
        blueprint, mesh = prepare(case, layout, comm)
        specimen = blueprint.on(mesh)
        preset = preset_of(case, specimen)
        parameters = firedrake_pfspin.preset(preset)
        overrides = stack.enter_context(_overrides(case.solver.options))
        stepper = stepper_for(blueprint, specimen, parameters, stop)

        on_root(comm, lambda: stack.enter_context(claimed(path)))
        if not resume:
            on_root(comm, lambda: make_room(path, overwrite))
        stack.callback(display.close)
        first_points = layout.first_points if layout else None
        header = settings.header(layout) if layout else {}
        recorder = Recorder(path, stepper, header, case.output.frames, resume, first_points)
        record = _record(case, preset, parameters | overrides, stepper.specimen)
        on_root(comm, lambda: _write_record(path, record, resume))
        on_root(comm, lambda: store_reference(path, reference))
        for warning in on_root(comm, lambda: layout and doubts_about(case, layout)) or ():
            display.warn(warning)
        method = preset if stepper.step.current.snes else "explicit"
        display.say(f"{case.name}: {record['unknowns']:,} unknowns, {method}, {comm.size} rank(s)")
        if isinstance(stepper, DynamicStepper):
            display.say(stepper.describe())
        if layout is not None:
            display.say(resolution_summary(case, layout.mesh))
            display.say(describe_strengths(case, layout.mesh.shape.dimension))
            for warning in coarse_curves(case, layout) if case.mesh.adapt else ():
                display.warn(warning)
        failure: PfspinError | None = None
        try:
            watch = TearWatch(from_root(comm, lambda: point_grips(case, layout)))
            _take_steps(stepper, recorder, display, overrides, watch)
        except StepError as error:  # after any other error, the state is not one to save
            failure, error.saved_in = error, path
        except InstabilityError as error:
            failure = InstabilityError(f"{error} The last good state is in {path}.")
        except MeshLimitError as error:
            advice = "Go on with --resume and a higher mesh.max_unknowns."
            failure = MeshLimitError(f"{error} The last good state is in {path}. {advice}")
        recorder.finish()
        if case.output.figures and stepper.progress.rows and not stop.signal_number:
            on_root(comm, lambda: draw_figures(path))
        stop()
    if failure is not None:
        raise failure
    rows = stepper.progress.rows
    if not stepper.is_finished:
        message = f"Stopped after step {len(rows)}, which is saved in {path}. Go on with --resume."
        raise Interrupted(message, stop.signal_number)
    if stop.signal_number:  # whoever has called may have further runs to start
        raise Interrupted(f"Stopped after the last step. All is in {path}.", stop.signal_number)
    display.say(summary(case, rows, path, stepper.energy_at_rest))
    return rows


def warm_up(case: Case, comm: MPI.Comm) -> None:
    """Compile the kernels, by two iterations on a specimen that is then dropped."""
    blueprint, mesh = prepare(case, on_root(comm, lambda: lay_out(case)), comm)
    specimen = blueprint.on(mesh)
    parameters = firedrake_pfspin.preset(preset_of(case, specimen))
    with sigterm_held(comm), _overrides(case.solver.options):
        stepper_for(blueprint, specimen, parameters, StopRequest(comm)).warm_up()


def default_folder(case: Case) -> Path:
    plain = "".join(c if c.isalnum() or c in "-_ " else "_" for c in case.name)
    return Path(case.output.folder or Path("results", plain[:100] or "case"))


@contextmanager
def _overrides(options: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The case's options join those of the command line, so that PETSc tracks their use."""
    database = PETSc.Options()
    given = database.getAll()
    added = {key: value for key, value in as_petsc_options(options).items() if key not in given}
    for key, value in added.items():
        database[key] = value
    try:
        yield database.getAll()
    finally:
        for key in added:
            del database[key]


def _take_steps(
    stepper: Stepper,
    recorder: Recorder,
    display: Display,
    overrides: Mapping[str, Any],
    watch: TearWatch,
) -> None:
    def state() -> str:
        last = (f", iteration {i}, residual {norm:.2g}" for i, norm, _ in stepper.trace[-1:])
        return f"step {len(stepper.progress.rows) + 1}{''.join(last)}"

    has_warned = False
    for count, row in enumerate(display.while_solving(stepper.steps(), state)):
        recorder.record_step()
        display.step(row, stepper.progress.position, sum(stepper.schedule.steps))
        for key in overrides if count == 0 else ():
            if _is_left_over(key):
                display.warn(f"The solver did not use the option {key}. Is it misspelt?")
        if grip := watch.torn_out(stepper.specimen):
            event = f"In step {row['step']}, {grip.name} has torn out: it acts on single nodes."
            if zone := grip.larger_zone:
                raise _TornOut(event, zone)
            display.warn(f"{event} The force is too low. Spread it over a part of the boundary.")
        if not has_warned and (ratio := stepper.specimen.coarseness_at_crack()) > 1:
            has_warned = True
            display.warn(
                f"The mesh is too coarse where the crack grows in step {row['step']}: h/l is "
                f"{ratio:.2g}, which makes the material too tough. Refine there to 0.5 or less."
            )


def _is_left_over(option: str) -> bool:
    """PETSc also takes in the flags of a user's script, which have two dashes."""
    is_foreign = option.startswith(_READ_ELSEWHERE) or f"--{option}" in sys.argv
    return not is_foreign and not PETSc.Options().used(option)


def _record(case: Case, preset: str, options: dict[str, Any], specimen: Specimen) -> dict[str, Any]:
    versions = {name: version(name) for name in ("firedrake", "petsc4py", "numpy")}
    return {
        "case": case.to_dict(),
        "preset": preset,
        "options": options,
        "unknowns": specimen.unknowns,
        "ranks": specimen.comm.size,
        "versions": {
            "firedrake-pfspin": firedrake_pfspin.__version__,
            "python": platform.python_version(),
            "mpi": MPI.Get_library_version().split(",")[0].strip("\0\n "),
            **versions,
        },
    }


def _write_record(folder: Path, record: dict[str, Any], resume: bool) -> None:
    """A resumed run keeps the records of its earlier parts."""
    with suppress(OSError, ValueError):  # the checkpoint is all that a run needs
        if resume:
            record = record | {"resumed_from": json.loads((folder / RECORD).read_bytes())}
    with replacing(folder / RECORD, durable=True) as scratch:
        scratch.write_text(json.dumps(record, indent=2, default=str) + "\n")


def draw_figures(folder: Path) -> None:
    from firedrake_pfspin.cases.results.plots.crack import draw_crack
    from firedrake_pfspin.cases.results.plots.curves import draw_curves

    draw_curves(folder)
    draw_crack(folder)
