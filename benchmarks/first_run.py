"""How long a case's first load step takes with empty caches, and again with its kernels compiled.

    scripts/env python benchmarks/first_run.py tension-3d

It takes the flags of `pfspin run`.
"""

import os
import subprocess
import sys
import tempfile
import time


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        caches = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")
        environment = os.environ | {name: f"{folder}/{name}" for name in caches}
        cold, warm = (
            float(subprocess.check_output([sys.executable, *sys.argv, "once"], env=environment))
            for _ in range(2)
        )
    print(f"First {cold:.1f} s, again {warm:.1f} s: compiling takes {cold - warm:.1f} s")


def first_step(words: list[str]) -> float:
    from firedrake_pfspin.cli.arguments import parse

    arguments, sys.argv[1:] = parse(["run", *words])
    from mpi4py import MPI

    from firedrake_pfspin import preset
    from firedrake_pfspin.cases.run.by_load import LoadStepper
    from firedrake_pfspin.cases.specimen.build import build_specimen
    from firedrake_pfspin.cases.specimen.selections import lay_out
    from firedrake_pfspin.cli.commands import case_from

    case = case_from(arguments)
    layout, start = lay_out(case), time.perf_counter()
    specimen = build_specimen(case, layout, MPI.COMM_WORLD)
    next(LoadStepper(case, specimen, preset(case.solver.preset or "fast")).steps())
    return time.perf_counter() - start


if __name__ == "__main__":
    if sys.argv[-1] == "once":
        print(first_step(sys.argv[1:-1]))
    else:
        main()
