"""The paper's two studies on three-point bending: refinement, and the tolerance inside P.

    scripts/env mpiexec -n 2 python benchmarks/paper_studies.py

The defaults are the paper's three sizes with its load steps, which take hours. The same command
resumes a study that was stopped.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from firedrake.petsc import PETSc
from mpi4py import MPI
from turns import in_turns

from firedrake_pfspin.cases import Case, load_case
from firedrake_pfspin.cases.results import measuring
from firedrake_pfspin.cases.run.display import Display, as_markdown
from firedrake_pfspin.cases.studies.comparison import attempt, tables

#: For each length scale, the margin of the refined zone that gives the paper's unknowns.
MARGINS = {0.04: 1, 0.02: 5.5, 0.01: 16.5}


def sweep_action_rtol(case: Case, solvers: list[str], folder: Path) -> str:
    table = []
    for solver in solvers:
        for exponent in range(1, 7):
            choice = {"preset": solver, "options": {"snes_spin_action_rtol": 10.0**-exponent}}
            variant = case.updated({"solver": choice, "output": {"figures": False}})
            outcome = attempt(variant, folder / f"{solver}-1e-{exponent}", resume=True)
            columns = (
                "iterations",
                "displacement_linear_iterations",
                "phase_field_linear_iterations",
                "seconds",
            )
            table.append(
                {"solver": solver, "action_rtol": f"1e-{exponent}"}
                | {name: round(measuring.total(outcome.rows, name)) for name in columns}
                | {"status": outcome.status}
            )
    return as_markdown(table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "--length-scales", default="0.04,0.02,0.01", help="for the refinement study; empty skips it"
    )
    add("--solvers", default="am_nd,am_ink,aspin,mspin,fast")
    add("--sweep-length-scale", type=float, default=0.04)
    add("--sweep-solvers", default="", help="for the sweep, such as aspin,mspin")
    add("--steps", type=int, default=100)
    add("--output", type=Path, default=Path("results/paper-studies"), help="finished runs are kept")
    arguments, _ = parser.parse_known_args()
    PETSc.Options()["options_left"] = False  # it would list the flags above
    display = Display(MPI.COMM_WORLD)

    def bending(length_scale: float) -> Case:
        zone = {"margin": MARGINS.get(length_scale, 3)}
        mesh = {"cells": "quadrilateral", "size": min(10 * length_scale, 0.4), "refine": zone}
        changes = {"material": {"length_scale": length_scale}, "mesh": mesh}
        case = load_case("bending").updated(changes)
        return replace(case, schedule=case.schedule.with_steps(arguments.steps))

    if arguments.sweep_solvers:
        case, solvers = bending(arguments.sweep_length_scale), arguments.sweep_solvers.split(",")
        display.say(sweep_action_rtol(case, solvers, arguments.output / "action-rtol"))
    for text in filter(None, arguments.length_scales.split(",")):
        display.say(f"\nl = {text}")
        folder = arguments.output / f"l-{text}-in-{arguments.steps}-steps"
        display.say(tables(in_turns(bending(float(text)), arguments.solvers.split(","), folder)))


if __name__ == "__main__":
    main()
