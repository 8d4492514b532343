"""One case solved by several presets, and the tables that compare them."""

import json
import math
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._backend.collective import from_root, on_root
from firedrake_pfspin.cases.results import measuring
from firedrake_pfspin.cases.results.folder import COMPARISON, HISTORY, RECORD, claimed, make_room
from firedrake_pfspin.cases.results.storage import OutputError, read_table, write_table
from firedrake_pfspin.cases.run.check import check_model
from firedrake_pfspin.cases.run.display import Display, as_markdown
from firedrake_pfspin.cases.run.interruption import Interrupted
from firedrake_pfspin.cases.run.reference import reference_of
from firedrake_pfspin.cases.run.run import draw_figures, run_case, warm_up
from firedrake_pfspin.cases.schema.case import Case
from firedrake_pfspin.cases.specimen.selections import lay_out
from firedrake_pfspin.cases.studies.memory import memory_megabytes, reset_peak_memory
from firedrake_pfspin.errors import InputError, PfspinError
from firedrake_pfspin.stepping.schedule import Row
from firedrake_pfspin.stepping.step_errors import StepError

#: The columns of history.csv that are summed, by their heading in the printed table.
_COUNTS = {
    "global nonlinear": "iterations",
    "global linear": "linear_iterations",
    "u nonlinear": "displacement_iterations",
    "u linear": "displacement_linear_iterations",
    "c nonlinear": "phase_field_iterations",
    "c linear": "phase_field_linear_iterations",
}


@dataclass(frozen=True)
class Outcome:
    solver: str
    rows: list[Row]
    megabytes: float
    failure: Exception | None = None
    tolerances: tuple[float, ...] = ()

    @property
    def status(self) -> str:
        if isinstance(self.failure, Interrupted):
            return "stopped at the time limit"
        if isinstance(self.failure, StepError):
            return self.failure.summary
        return str(self.failure).partition("\n")[0] if self.failure else "finished"


def compare(
    case: Case,
    solvers: Sequence[str],
    folder: Path,
    *,
    resume: bool = False,
    overwrite: bool = False,
    time_limit: float = math.inf,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> list[Outcome]:
    """The first solver that finishes is the reference for speed-up and agreement."""
    variants = [
        case.updated({"solver": {"preset": s}, "output": {"figures": False}}) for s in solvers
    ]
    names = [str(variant.solver.preset) for variant in variants]
    if len(set(names)) < len(names):
        raise InputError(f"A preset is named twice in {', '.join(names)}.")
    if case.dynamics is not None and case.dynamics.scheme == "explicit":
        raise InputError("The explicit scheme uses no preset. Compare them on the implicit one.")
    check_model(case)
    on_root(comm, lambda: (reference_of(case), lay_out(case)))
    display, outcomes = Display(comm), []
    with ExitStack() as stack:
        on_root(comm, lambda: stack.enter_context(claimed(folder)))
        for path in () if resume else (folder, *(folder / name for name in names)):
            on_root(comm, lambda path=path: make_room(path, overwrite))  # type: ignore[misc]
        for name, variant in zip(names, variants, strict=True):
            outcomes.append(attempt(variant, folder / name, resume, time_limit, comm))
            seconds = measuring.total(outcomes[-1].rows, "seconds")
            duration = "" if outcomes[-1].failure else f" in {seconds:.1f} s"
            display.say(f"{name}: {outcomes[-1].status}{duration}")
            on_root(comm, lambda: _write(folder, outcomes))
        display.say(tables(outcomes))
        if case.output.figures and any(outcome.rows for outcome in outcomes):
            on_root(comm, lambda: draw_figures(folder))
    display.say(f"\nThe results are in {folder}.")
    return outcomes


def attempt(
    case: Case,
    folder: Path,
    resume: bool,
    time_limit: float = math.inf,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Outcome:
    """Run a case with compiled kernels. A solver's failure is part of the outcome."""
    failure: Exception | None = None
    in_use = math.nan
    try:
        warm_up(case, comm)
        in_use = reset_peak_memory(comm)
        run_case(case, folder, resume=resume, time_limit=time_limit, quiet=True, comm=comm)
    except Interrupted as stop:
        if stop.signal_number:
            raise
        failure = stop
    except OutputError:
        raise
    except (PfspinError, PETSc.Error) as error:
        failure = error
    if failure is not None:  # its frames would keep the solver in memory
        failure.__traceback__ = failure.__cause__ = failure.__context__ = None
    megabytes = memory_megabytes(comm) - in_use

    def read() -> tuple[list[Row], tuple[float, ...]]:
        with suppress(InputError, FileNotFoundError):
            options = json.loads((folder / RECORD).read_bytes())["options"]
            return read_table(folder / HISTORY), measuring.residual_tolerances(options)
        return [], ()

    rows, tolerances = from_root(comm, read)
    return Outcome(str(case.solver.preset), rows, megabytes, failure, tolerances)


def all_agree(outcomes: Sequence[Outcome]) -> bool:
    """A solver that failed does not."""
    reference = _reference(outcomes)
    return all(
        not outcome.failure and measuring.agreement(outcome.rows, reference, *outcome.tolerances)
        for outcome in outcomes
    )


def _reference(outcomes: Sequence[Outcome]) -> list[Row]:
    return next((outcome.rows for outcome in outcomes if not outcome.failure), [])


def _summaries(outcomes: Sequence[Outcome]) -> list[dict[str, object]]:
    reference = _reference(outcomes)
    summaries = []
    for outcome in outcomes:
        rows, seconds = outcome.rows, measuring.total(outcome.rows, "seconds")
        summary: dict[str, object] = {"solver": outcome.solver, "steps": len(rows)}
        summary |= {column: int(measuring.total(rows, column)) for column in _COUNTS.values()}
        summary |= {"seconds": round(seconds, 2), "memory_mb": f"{outcome.megabytes:.0f}"}
        summary |= dict.fromkeys(("speed_up", "peak_force", "final_energy", "agrees"), "")
        if not outcome.failure:
            summary["speed_up"] = round(measuring.total(reference, "seconds") / seconds, 2)
            summary["peak_force"] = f"{measuring.peak_force(rows):.5g}"
            summary["final_energy"] = f"{measuring.final_energy(rows):.5g}"
            summary["agrees"] = str(measuring.agreement(rows, reference, *outcome.tolerances))
        summaries.append(summary | {"status": outcome.status})
    return summaries


def tables(outcomes: Sequence[Outcome]) -> str:
    summaries = _summaries(outcomes)
    counts = [
        {"solver": s["solver"], "steps": s["steps"], **{h: s[c] for h, c in _COUNTS.items()}}
        for s in summaries
    ]
    costs = [
        {key: s[key] for key in ("solver", "seconds", "speed_up", "memory_mb")}
        | {"agrees": s["agrees"] or s["status"]}
        for s in summaries
    ]
    return f"\n{as_markdown(counts)}\n\n{as_markdown(costs)}"


def _write(folder: Path, outcomes: Sequence[Outcome]) -> None:
    summaries = _summaries(outcomes)
    write_table(folder / COMPARISON, list(summaries[0]), (row.values() for row in summaries))
