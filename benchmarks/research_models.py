"""Time the models in research/ against their own staggered loops, and check that they agree.

    scripts/env python benchmarks/research_models.py [MODEL ...] [--preset fast] [--fineness 1.25]

The ways take turns at each load step, so that a drift in the machine's speed reaches all alike.
Each has first solved a step on a coarse mesh, which compiles its kernels. The first load step sets
the solvers up, and is timed apart.
"""

import argparse
import sys
from importlib import import_module
from statistics import median

from firedrake_pfspin import preset

MODELS = (
    *("ductile", "rubber", "hydraulic", "nucleation", "discontinuous"),
    *("viscoelastic", "poroelastic", "plate", "fourth_order", "hydrogen"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=MODELS)
    parser.add_argument("--preset", default="fast")
    parser.add_argument("--fineness", type=float, default=1.25)
    arguments, sys.argv[1:] = parser.parse_args(), []
    import numpy as np
    from mpi4py import MPI

    from firedrake_pfspin.cases.run.display import Display, as_markdown

    parameters, table, ratios = preset(arguments.preset), [], []
    for model in arguments.models:
        script = import_module(f"research.{model}").script
        ways = ["loop", "mixed", "coupled", *["increments"] * (model == "ductile")]
        for way in ways:
            next(script(way, parameters, 0.6).steps())
        scripts = [script(way, parameters, arguments.fineness) for way in ways]
        steps = np.array(list(zip(*(each.steps() for each in scripts), strict=True)))
        peaks, cracks = steps[:, :, 0].max(axis=0), steps[-1, :, 1]
        iterations, seconds = steps[1:, :, 2:].sum(axis=0).T
        ratios.append(seconds[0] / seconds[1])
        table += [
            {
                "model": model,
                "unknowns": f"{scripts[i].unknowns:,}",
                "way": way,
                "seconds": f"{seconds[i]:.2f}",
                "first step": f"{steps[0, i, 3]:.2f}",
                "iterations": int(iterations[i]),
                "speed-up": f"{seconds[0] / seconds[i]:.1f}",
                "peak force": f"{peaks[i] / peaks[0] - 1:+.3%}",
                "last crack": f"{cracks[i] / cracks[0] - 1:+.3%}",
            }
            for i, way in enumerate(ways)
        ]
    display = Display(MPI.COMM_WORLD)
    display.say(as_markdown(table))
    display.say(f"Speed-up of the mixed form: median {median(ratios):.1f}, least {min(ratios):.1f}")


if __name__ == "__main__":
    main()
