"""The paper's two studies on three-point bending: the tolerance inside P, and refinement.

    scripts/env python benchmarks/paper_studies.py

The defaults are the paper's h0 and h0/2 with its load steps, which take long.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin.cases import Case, load_case
from firedrake_pfspin.results import measuring
from firedrake_pfspin.runs.comparison import attempt, compare
from firedrake_pfspin.runs.display import Display, as_markdown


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
    add("--length-scales", default="0.04,0.02", help="for the refinement study; empty skips it")
    add("--solvers", default="am_nd,am_nk,am_ink,am_st,aspin,mspin,fast")
    add("--sweep-length-scale", type=float, default=0.04)
    add("--sweep-solvers", default="aspin,mspin", help="empty skips the sweep")
    add("--steps", type=int, default=100)
    add("--output", type=Path, default=Path("results/paper-studies"), help="finished runs are kept")
    arguments, _ = parser.parse_known_args()
    PETSc.Options()["options_left"] = False  # it would list the flags above
    display = Display(MPI.COMM_WORLD)

    def bending(length_scale: float) -> Case:
        case = load_case("bending").updated({"material": {"length_scale": length_scale}})
        return replace(case, schedule=case.schedule.with_steps(arguments.steps))

    if arguments.sweep_solvers:
        case, solvers = bending(arguments.sweep_length_scale), arguments.sweep_solvers.split(",")
        display.say(sweep_action_rtol(case, solvers, arguments.output / "action-rtol"))
    for text in filter(None, arguments.length_scales.split(",")):
        display.say(f"\nl = {text}")
        folder = arguments.output / f"l-{text}"
        compare(bending(float(text)), arguments.solvers.split(","), folder, resume=True)


if __name__ == "__main__":
    main()
