"""Running a case into a folder."""

import json
import math
import os
import platform
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from firedrake.petsc import PETSc
from mpi4py import MPI
from petsctools import flatten_parameters

import firedrake_pfspin
from firedrake_pfspin.cases.build import prepare
from firedrake_pfspin.cases.case import Case
from firedrake_pfspin.cases.selections import lay_out
from firedrake_pfspin.collective import from_root, on_root
from firedrake_pfspin.errors import InputError, InstabilityError, MeshLimitError, PfspinError
from firedrake_pfspin.results.checkpoint import read_checkpoint
from firedrake_pfspin.results.folder import CHECKPOINT, RECORD, claimed, make_room, results_in
from firedrake_pfspin.results.recording import Recorder
from firedrake_pfspin.results.storage import replacing
from firedrake_pfspin.runs.check import check_model, resolution_summary
from firedrake_pfspin.runs.display import Display
from firedrake_pfspin.runs.doubts import coarse_curves, doubts_about
from firedrake_pfspin.runs.interruption import Interrupted, StopRequest
from firedrake_pfspin.runs.reference import reference_of, store_reference
from firedrake_pfspin.runs.steppers import preset_of, stepper_for
from firedrake_pfspin.runs.summary import summary
from firedrake_pfspin.signals import sigterm_held
from firedrake_pfspin.simulation.dynamic_stepping import DynamicStepper
from firedrake_pfspin.simulation.specimen import Specimen
from firedrake_pfspin.simulation.stepping import LoadStepper, StepError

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
    check_model(case)
    reference = on_root(comm, lambda: reference_of(case))
    layout = on_root(comm, lambda: lay_out(case))
    with ExitStack() as stack:
        stack.enter_context(stop.listening())
        blueprint, mesh = prepare(case, layout, comm)
        specimen = blueprint.on(mesh)
        preset = preset_of(case, specimen)
        parameters = firedrake_pfspin.preset(preset)
        overrides = stack.enter_context(_overrides(case.solver.options))
        stepper = stepper_for(blueprint, specimen, parameters, stop)

        on_root(comm, lambda: stack.enter_context(claimed(path)))
        resume = from_root(comm, lambda: _prepare_folder(case, path, resume, overwrite))
        stack.callback(display.close)
        first_points = layout.first_points if layout else None
        recorder = Recorder(path, stepper, case.to_dict(), case.output.frames, resume, first_points)
        record = _record(case, preset, parameters | overrides, stepper.specimen)
        on_root(comm, lambda: _write_record(path, record, resume))
        on_root(comm, lambda: store_reference(path, reference))
        for warning in on_root(comm, lambda: layout and doubts_about(case, layout)) or ():
            display.warn(warning)
        method = preset if stepper.snes else "explicit"
        display.say(f"{case.name}: {record['unknowns']:,} unknowns, {method}, {comm.size} rank(s)")
        if isinstance(stepper, DynamicStepper):
            display.say(stepper.describe())
        if layout is not None:
            display.say(resolution_summary(case, layout.mesh))
            for warning in coarse_curves(case, layout) if case.mesh.adapt else ():
                display.warn(warning)
        failure: PfspinError | None = None
        try:
            _take_steps(stepper, recorder, display, overrides)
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
    display.say(summary(case, rows, path))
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
    added = {key.lower().lstrip("-"): value for key, value in flatten_parameters(options).items()}
    added = {key: value for key, value in added.items() if key not in given}
    for key, value in added.items():
        if key.endswith(("_monitor", "_view", "_converged_reason")) and isinstance(value, bool):
            if value:  # PETSc would take "true" for the name of a file
                database[key] = None
        else:
            database[key] = ",".join(map(str, value)) if isinstance(value, list) else value
    try:
        yield database.getAll()
    finally:
        for key in added:
            del database[key]


def _prepare_folder(case: Case, folder: Path, resume: bool, overwrite: bool) -> bool:
    """Whether there is a checkpoint to go on from. A job may ask to resume from its first start."""
    if not (resume and results_in(folder)):
        make_room(folder, overwrite)
        return False
    if not (folder / CHECKPOINT).exists():
        raise InputError(f"{folder} holds results, but no {CHECKPOINT} to resume from.")
    header, _ = read_checkpoint(folder / CHECKPOINT)
    stored, current = _physics(Case.from_dict(header["case"])), _physics(case)
    if differences := [key for key in current | stored if stored.get(key) != current.get(key)]:
        raise InputError(
            f"The checkpoint in {folder} belongs to a different case: it differs in "
            f"{', '.join(differences)}. Repeat the first run's case and flags; {RECORD} has them."
        )
    return True


def _physics(case: Case) -> dict[str, Any]:
    """The mesh file may move: the checkpoint itself knows whether the mesh is the same."""
    tables = case.to_dict()
    for key in ("file", "facets", "max_unknowns"):
        tables["mesh"].pop(key, None)
    tables.get("dynamics", {}).pop("time_step", None)
    tables["schedule"] = case.schedule.loads, case.schedule.steps, case.schedule.control
    return {key: value for key, value in tables.items() if key not in ("name", "solver", "output")}


def _take_steps(
    stepper: LoadStepper, recorder: Recorder, display: Display, overrides: Mapping[str, Any]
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
    if resume and (folder / RECORD).exists():
        record = record | {"resumed_from": json.loads((folder / RECORD).read_bytes())}
    with replacing(folder / RECORD, durable=True) as scratch:
        scratch.write_text(json.dumps(record, indent=2, default=str) + "\n")


def draw_figures(folder: Path) -> None:
    from firedrake_pfspin.results.plots.crack import draw_crack
    from firedrake_pfspin.results.plots.curves import draw_curves

    draw_curves(folder)
    draw_crack(folder)
