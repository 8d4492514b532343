"""The paper's other four cases, on quadrilaterals with its length scales and numbers of unknowns.

    scripts/env mpiexec -n 2 python benchmarks/paper_sizes.py tension shear

The same command resumes a run that was stopped.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from firedrake.petsc import PETSc

from firedrake_pfspin.cases import Case, load_case
from firedrake_pfspin.cases.studies.comparison import compare

#: The length scale, and the margin of the refined zone that gives the paper's unknowns.
SIZES = {
    "tension": (0.003, 32),
    "shear": (0.006, 20.5),
    "l-panel": (2.0, 23),
    "notched-beam": (0.06, 22.5),
}


def at_the_papers_size(name: str, coarsening: float) -> Case:
    length_scale, margin = SIZES[name]
    length_scale *= coarsening
    changes = {"material": {"length_scale": length_scale}, "mesh": {"cells": "quadrilateral"}}
    case = load_case(name).updated(changes | {"schedule": {"guided": False}})
    along_the_crack, *others = case.mesh.refine
    zones = (replace(along_the_crack, margin=margin), *others)
    return replace(case, mesh=replace(case.mesh, refine=zones))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=SIZES)
    parser.add_argument("--solvers", default="fast_amg")
    parser.add_argument("--coarsen", type=float, default=1, help="a factor on the length scales")
    parser.add_argument("--output", type=Path, default=Path("results/paper-sizes"))
    arguments = parser.parse_args()
    PETSc.Options()["options_left"] = False  # it would list the flags above
    for name in arguments.cases:
        solvers = arguments.solvers.split(",")
        case = at_the_papers_size(name, arguments.coarsen)
        compare(case, solvers, arguments.output / name, resume=True)


if __name__ == "__main__":
    main()
