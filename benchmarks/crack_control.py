"""A case under load control and under crack control, with each preset.

    scripts/env python benchmarks/crack_control.py tension --solvers fast,am_nd

It takes the flags of `pfspin compare`. Times are those of the solves, with compiled kernels. The
imbalance is the largest gap of the energy to the work. The distance to the first preset's curve is
taken at equal fracture energies, relative to the peaks. `--output DIR` gets its two curves.
"""

import sys
from itertools import islice
from pathlib import Path

from mpi4py import MPI

from firedrake_pfspin import preset
from firedrake_pfspin.cli.arguments import parse

ARGUMENTS, sys.argv[1:] = parse(["compare", "--solvers=fast,am_nd", *sys.argv[1:]])

from firedrake_pfspin._backend.collective import on_root  # noqa: E402
from firedrake_pfspin.cases.results import measuring  # noqa: E402
from firedrake_pfspin.cases.results.plots.style import figure_file  # noqa: E402
from firedrake_pfspin.cases.run.display import Display, as_markdown  # noqa: E402
from firedrake_pfspin.cases.run.stepper import Row  # noqa: E402
from firedrake_pfspin.cases.run.steppers import stepper_for  # noqa: E402
from firedrake_pfspin.cases.schema.case import Case  # noqa: E402
from firedrake_pfspin.cases.specimen.build import prepare  # noqa: E402
from firedrake_pfspin.cases.specimen.selections import lay_out  # noqa: E402
from firedrake_pfspin.cli.commands import case_from  # noqa: E402

COMM = MPI.COMM_WORLD


def history(case: Case, solver: str, steps: int | None = None) -> list[Row]:
    blueprint, mesh = prepare(case, on_root(COMM, lambda: lay_out(case)), COMM)
    parameters = preset(solver) | case.solver.options
    stepper = stepper_for(blueprint, blueprint.on(mesh), parameters, lambda: False)
    return list(islice(stepper.steps(), steps))


def draw(curves: dict[str, list[Row]], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with figure_file(folder / "snap-back.png", 4, 2.8) as figure:
        axes = figure.add_subplot(xlabel="Displacement", ylabel="Force")
        for control, rows in curves.items():
            points = ([row[name] for row in rows] for name in ("load", "reaction"))
            axes.plot(*points, label=f"{control.capitalize()} control")
        axes.legend()


def main() -> None:
    table, first = [], {}
    for solver in ARGUMENTS.solvers.split(","):
        for control in ("load", "crack"):
            case = case_from(ARGUMENTS).updated({"schedule": {"control": control}})
            history(case, solver, 2)  # compiles the kernels
            rows = history(case, solver)
            reference = first.setdefault(control, rows)
            table.append(
                {
                    "preset": solver,
                    "control": control,
                    "steps": len(rows),
                    "iterations": int(measuring.total(rows, "iterations")),
                    "seconds": f"{measuring.total(rows, 'seconds'):.1f}",
                    "peak": f"{measuring.peak_force(rows):.5g}",
                    "fracture energy": f"{rows[-1]['fracture_energy']:.5g}",
                    "imbalance": f"{measuring.imbalance(rows):.2%}",
                    "distance": f"{measuring.path_distance(rows, reference):.2%}",
                }
            )
    Display(COMM).say(as_markdown(table))
    if ARGUMENTS.output:
        on_root(COMM, lambda: draw(first, Path(ARGUMENTS.output)))


if __name__ == "__main__":
    main()
