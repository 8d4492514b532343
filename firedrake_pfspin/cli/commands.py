"""One function for each command. Each imports what it needs, so that `plot` loads no Firedrake."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from firedrake_pfspin._backend.collective import on_root
from firedrake_pfspin._backend.printing import print_line
from firedrake_pfspin.cases.results.storage import OutputError, writing

if TYPE_CHECKING:
    from firedrake_pfspin.cases import Case

_DISAGREEMENT = 3


def run(arguments: Namespace) -> int:
    from firedrake_pfspin.cases.run.run import run_case

    case = case_from(arguments)
    if arguments.solver is not None:
        case = case.updated({"solver": {"preset": arguments.solver}})
    run_case(case, arguments.output, **_running_flags(arguments))
    return 0


def compare(arguments: Namespace) -> int:
    from firedrake_pfspin.cases.run.run import default_folder
    from firedrake_pfspin.cases.studies import comparison

    case = case_from(arguments)
    folder = Path(arguments.output or f"{default_folder(case)}-comparison")
    solvers = arguments.solvers.split(",")
    outcomes = comparison.compare(case, solvers, folder, **_running_flags(arguments))
    if all(outcome.failure for outcome in outcomes):
        return 1
    return _DISAGREEMENT if arguments.strict and not comparison.all_agree(outcomes) else 0


def check(arguments: Namespace) -> int:
    from firedrake_pfspin.cases.run import check as report
    from firedrake_pfspin.cases.run.doubts import coarse_curves, doubts_about
    from firedrake_pfspin.cases.run.reference import reference_of
    from firedrake_pfspin.cases.run.run import default_folder
    from firedrake_pfspin.cases.run.strengths import describe_strengths, require_strengths
    from firedrake_pfspin.cases.specimen.meshing import mesh_of
    from firedrake_pfspin.cases.specimen.selections import lay_out

    case = case_from(arguments)
    report.check_model(case)

    def show() -> None:
        mesh = mesh_of(case)
        # Before the selections are tried, so that a wrong one can be put right from this.
        print_line(report.describe_mesh(case, mesh))
        laid_out = lay_out(case, mesh)
        require_strengths(case, mesh.shape.dimension)
        print_line(describe_strengths(case, mesh.shape.dimension))
        print_line(report.describe_selections(case, laid_out))
        if case.dynamics is not None:
            print_line(report.describe_time_steps(case, laid_out))
        if reference := reference_of(case):
            print_line(report.describe_reference(reference))
        for warning in doubts_about(case, laid_out) + coarse_curves(case, laid_out):
            print_line(f"Warning: {warning}")
        picture = Path(arguments.output or default_folder(case)) / "supports.png"
        with writing(picture):
            picture.parent.mkdir(parents=True, exist_ok=True)
        report.draw_supports(case, laid_out, picture)
        print_line(f"The case is ready to run. Its supports and loads are drawn in {picture}.")

    on_root(MPI.COMM_WORLD, show)
    return 0


def plot(arguments: Namespace) -> int:
    from firedrake_pfspin.cases.results.plots import crack, curves

    def draw() -> None:
        folder = Path(arguments.folder)
        curves.draw_curves(folder, arguments.format)
        crack.draw_crack(folder, arguments.format)
        if arguments.step is not None:
            curves.draw_convergence(folder, arguments.step or None, arguments.format)
        if arguments.animate:
            crack.animate_crack(folder)
        print_line(f"The figures are in {folder}.")

    on_root(MPI.COMM_WORLD, draw)
    return 0


def init(arguments: Namespace) -> int:
    def write() -> None:
        path = Path(arguments.file)
        with writing(path):
            if path.exists():
                raise OutputError(f"{path} exists. Name another file.")
            path.write_bytes(Path(__file__).with_name("specimen.toml").read_bytes())
        print_line(f"Wrote {path}. Look at it with 'pfspin check', and solve it with 'pfspin run'.")

    on_root(MPI.COMM_WORLD, write)
    return 0


def _running_flags(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("resume", "overwrite", "time_limit")}


def case_from(arguments: Namespace) -> "Case":
    from firedrake_pfspin._backend.collective import from_root
    from firedrake_pfspin.cases import load_case

    flags = {
        "material": {"length_scale": arguments.length_scale},
        "mesh": {"cells": arguments.cells},
        "schedule": {"control": arguments.control},
        "model": {
            "crack": arguments.model,
            "split": arguments.split,
            "irreversibility": arguments.irreversibility,
        },
    }
    changes = {
        table: {key: value for key, value in values.items() if value is not None}
        for table, values in flags.items()
    }
    if arguments.adapt:
        changes["mesh"] |= {"adapt": True, "refine": []}
    case = from_root(MPI.COMM_WORLD, lambda: load_case(arguments.case)).updated(changes)
    if arguments.steps is not None:
        case = replace(case, schedule=case.schedule.with_steps(arguments.steps))
    return case
