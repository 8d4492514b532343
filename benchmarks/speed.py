"""Time the plain staggered loop and any presets on one mesh, and check that they agree.

    scripts/env python benchmarks/speed.py shear --length-scale 0.015 --solvers baseline,fast

It takes the case flags of `pfspin run`, and PETSc options. These and a case's own options reach
the presets only. The first solver is the reference. Times are those of the solves, with compiled
kernels. Memory is the peak above what the process held before.

With `--script derived` or `--script typed`, all solvers get the case as a plain script without
`objective=`; see plain_script.py. Each preset then runs with the fields in both orders.
`--finer 2` halves every cell of a generated mesh, at the same length scale. `--repeats 5` gives
each preset's median of five runs, since a short one may meet a slow spell of a shared machine.
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from mpi4py import MPI

from firedrake_pfspin import preset
from firedrake_pfspin.cli.arguments import parse

SWAPPED = ", phase field first"


def main() -> None:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--script", choices=("derived", "typed"))
    parser.add_argument("--finer", type=float, default=1.0)
    parser.add_argument("--repeats", type=int, default=1)
    style, words = parser.parse_known_args()
    arguments, petsc_options = parse(["compare", "--solvers=baseline,fast", *words])
    sys.argv[1:] = petsc_options  # Firedrake hands these to PETSc when it is imported
    from baseline import staggered_steps
    from firedrake import ConvergenceError
    from plain_script import Script, monolithic_steps

    from firedrake_pfspin._backend.collective import on_root
    from firedrake_pfspin.cases.results import measuring
    from firedrake_pfspin.cases.run.by_load import LoadStepper
    from firedrake_pfspin.cases.run.display import Display, as_markdown
    from firedrake_pfspin.cases.specimen.build import build_specimen
    from firedrake_pfspin.cases.specimen.selections import lay_out
    from firedrake_pfspin.cases.studies.memory import memory_megabytes, reset_peak_memory
    from firedrake_pfspin.cli.commands import case_from
    from firedrake_pfspin.stepping.schedule import Row
    from firedrake_pfspin.stepping.step_errors import StepError

    comm = MPI.COMM_WORLD
    case, display = case_from(arguments), Display(comm)
    if style.finer != 1:
        if case.mesh.size is None or not style.finer > 0:
            parser.error("--finer takes a factor above 0, and a case that has mesh.size")
        zones = tuple(replace(z, resolution=z.resolution * style.finer) for z in case.mesh.refine)
        case = replace(
            case, mesh=replace(case.mesh, size=case.mesh.size / style.finer, refine=zones)
        )
    layout = on_root(comm, lambda: lay_out(case))

    def parameters(solver: str) -> dict[str, object]:
        name = "am_nd" if solver == "baseline" else solver.removesuffix(SWAPPED)
        return preset(name) | case.solver.options

    def steps(solver: str) -> Iterator[Row]:
        specimen = build_specimen(case, layout, comm)
        if solver == "baseline":
            return staggered_steps(Script(specimen, style.script or "derived"), case.schedule)
        if not style.script:
            return LoadStepper(case, specimen, parameters(solver)).steps()
        script = Script(specimen, style.script)
        return monolithic_steps(script, case.schedule, parameters(solver), solver.endswith(SWAPPED))

    unknowns = build_specimen(case, layout, comm).z.function_space().dim()
    display.say(
        f"{case.name}, l = {case.material[0].length_scale:g}: {unknowns:,} unknowns, "
        f"{sum(case.schedule.steps)} load steps, {comm.size} rank(s)"
    )
    runs, table = {}, []
    solvers = arguments.solvers.split(",")
    solvers += [solver + SWAPPED for solver in solvers if style.script and solver != "baseline"]
    for solver in solvers:
        list(islice(steps(solver), 3))  # compiles the kernels
        in_use = reset_peak_memory(comm)
        try:
            rows = runs[solver] = list(steps(solver))
        except (StepError, ConvergenceError) as error:
            display.say(f"{solver} failed: {' '.join(str(error).split())}")
            continue
        megabytes = memory_megabytes(comm) - in_use
        repeats = (list(steps(solver)) for _ in range(style.repeats - 1) if solver != "baseline")
        timed = sorted([rows, *repeats], key=lambda each: measuring.total(each, "seconds"))
        rows = runs[solver] = timed[len(timed) // 2]
        seconds = measuring.total(rows, "seconds")
        table.append(
            {
                "solver": solver,
                "seconds": f"{seconds:.2f}",
                "iterations": int(measuring.total(rows, "iterations")),
                "peak MB": f"{megabytes:.0f}",
                **{
                    f"speed-up on {name}": f"{measuring.total(other, 'seconds') / seconds:.1f}"
                    for name, other in runs.items()
                    if name != solver
                },
            }
        )
    if not runs:
        raise SystemExit(1)
    reference = next(iter(runs.values()))
    for line, (solver, rows) in zip(table, runs.items(), strict=True):
        tolerances = measuring.residual_tolerances(parameters(solver))
        line["agrees"] = measuring.agreement(rows, reference, *tolerances)
    columns = [*(column for column in table[-1] if column != "agrees"), "agrees"]
    display.say(as_markdown([{c: line.get(c, "") for c in columns} for line in table]))


if __name__ == "__main__":
    main()
