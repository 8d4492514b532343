"""The time of `fast` and of `am_nd` on the demos whose models are not built in.

    scripts/env python benchmarks/other_models.py [DEMO ...] [--coarse]

The times are those that the demos print: of their solves, without the first one.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

DEMOS = ("thermal_shock", "fatigue", "anisotropic_toughness", "finite_strain")


def output(demo: str, *words: str) -> str:
    script = Path(__file__).parents[1] / "demos" / f"{demo}.py"
    return subprocess.check_output([sys.executable, script, *words], text=True)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("demos", nargs="*", default=DEMOS)
parser.add_argument("--coarse", action="store_true", help="take the demos' small meshes")
arguments = parser.parse_args()

for demo in arguments.demos:
    output(demo, "fast", "coarse")  # compiles the kernels
    seconds = {}
    for method in ("fast", "am_nd"):
        text = output(demo, method, *["coarse"] * arguments.coarse)
        seconds[method] = float(re.findall(r"seconds ([\d.]+)", text)[0])
        print(f"{demo}, {method}:\n{text}", flush=True)
    print(f"{demo}: fast is {seconds['am_nd'] / seconds['fast']:.1f} times faster\n", flush=True)
