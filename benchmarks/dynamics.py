"""Time `TimeStepper` and a plain Firedrake script over the same steps, from the same states.

    scripts/env python benchmarks/dynamics.py kalthoff
    scripts/env python benchmarks/dynamics.py kalthoff --time-step 0.2 --window 5

`TimeStepper` goes through the whole case. At `--windows` evenly spaced times, the script gets its
state, and both take the next `--window` steps. A `--time-step` chooses the implicit scheme, with
`fast`. `--alone` leaves the script out.
"""

import argparse
import sys
import time

from mpi4py import MPI

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case")
parser.add_argument("--length-scale", type=float)
parser.add_argument("--time-step", type=float)
parser.add_argument("--windows", type=int, default=5)
parser.add_argument("--window", type=int, default=50)
parser.add_argument("--alone", action="store_true")
ARGUMENTS, sys.argv[1:] = parser.parse_known_args()

import numpy as np  # noqa: E402
from plain_dynamics import Explicit, Implicit  # noqa: E402

from firedrake_pfspin import preset  # noqa: E402
from firedrake_pfspin._backend.collective import on_root  # noqa: E402
from firedrake_pfspin.cases import load_case  # noqa: E402
from firedrake_pfspin.cases.run.display import Display, as_markdown  # noqa: E402
from firedrake_pfspin.cases.run.in_time import DynamicStepper  # noqa: E402
from firedrake_pfspin.cases.specimen.build import build_specimen  # noqa: E402
from firedrake_pfspin.cases.specimen.selections import lay_out  # noqa: E402

SPECTRAL_RADIUS = 0.8


def main(arguments: argparse.Namespace) -> None:
    comm, case = MPI.COMM_WORLD, load_case(arguments.case)
    case = case.updated({"model": {"irreversibility": "bounds"}})  # as the script has
    if arguments.length_scale:
        case = case.updated({"material": {"length_scale": arguments.length_scale}})
    if arguments.time_step:
        choice = {"time_step": arguments.time_step, "spectral_radius": SPECTRAL_RADIUS}
        case = case.updated({"dynamics": {"scheme": "implicit", **choice}})
    specimen = build_specimen(case, on_root(comm, lambda: lay_out(case)), comm)
    stepper = DynamicStepper(case, specimen, preset("fast")).step
    end, cells = case.schedule.loads[-1], comm.allreduce(specimen.mesh.cell_set.size)
    step = end / stepper.count_steps(end)
    script = Implicit(specimen, SPECTRAL_RADIUS) if arguments.time_step else Explicit(specimen)
    ours = stepper.state.fields
    theirs = {"displacement": script.u, "phase_field": script.c, "velocity": script.v}
    if arguments.time_step:
        theirs |= {"acceleration": script.acceleration, "filtered": script.filtered}

    def gap(name: str) -> float:
        values, others = ours[name].dat.data_ro, theirs[name].dat.data_ro
        sizes = (comm.allreduce(np.abs(each).max(), MPI.MAX) for each in (values - others, values))
        return float(np.divide(*sizes))

    def seconds_to(until: float) -> float:
        clock = time.perf_counter()
        stepper.advance(until)
        return time.perf_counter() - clock

    script.take_steps(0.0, step, 1)  # compiles the kernels
    stepper.advance(step)
    table, total, sums = [], 0.0, np.zeros(2)
    for window in range(arguments.windows):
        start = step * round((window + 0.5) / arguments.windows * end / step)
        total += seconds_to(start)
        for name, function in theirs.items():
            function.dat.data[...] = ours[name].dat.data_ro
        clock = time.perf_counter()
        script.take_steps(start, step, 0 if arguments.alone else arguments.window)
        seconds = time.perf_counter() - clock, seconds_to(start + arguments.window * step)
        total, sums = total + seconds[1], sums + seconds
        plain, fast = (1e9 * each / arguments.window / cells for each in seconds)
        table.append({"time": f"{start:.4g}", "ns a cell and step": f"{fast:.1f}"})
        if not arguments.alone:
            table[-1] |= {"plain": f"{plain:.0f}", "speed-up": f"{plain / fast:.1f}"}
            table[-1] |= {f"gap in {name}": f"{gap(name):.1e}" for name in list(theirs)[:2]}
    total += seconds_to(max(end, stepper.time))
    display = Display(comm)
    display.say(as_markdown(table))
    display.say(
        f"{specimen.unknowns:,} unknowns, {cells:,} cells, {comm.size} rank(s): {stepper.steps:,} "
        f"steps in {total:.1f} s, which is {1e9 * total / stepper.steps / cells:.1f} ns a cell."
        + ("" if arguments.alone else f" The speed-up in the windows is {sums[0] / sums[1]:.1f}.")
    )


main(ARGUMENTS)
