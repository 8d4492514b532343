"""A case on a mesh that follows the crack, and on meshes that were refined beforehand.

    scripts/env python benchmarks/adaptivity.py shear --meshes adaptive,own,uniform

It takes the case flags of `pfspin run`. The meshes are:

    adaptive   what `--adapt` gives
    bisected   its first mesh, bisected in the case's refined zones down to the same cells
    own        the case's own, with no zone finer than that
    uniform    cells of half a length scale everywhere

Times are those of the solves and the refinement, with compiled kernels. The gaps are from the
first mesh to each other one. That of the cracks is their Hausdorff distance, in length scales.
"""

import argparse
import sys
from itertools import islice

import numpy as np
from mpi4py import MPI

from firedrake_pfspin import preset
from firedrake_pfspin._backend.nearest import search_tree
from firedrake_pfspin.cli.arguments import parse

parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
parser.add_argument("--meshes", default="adaptive,bisected,own")
CHOICE, words = parser.parse_known_args()
ARGUMENTS, sys.argv[1:] = parse(["run", *words])  # Firedrake hands the rest to PETSc on import

from firedrake.petsc import PETSc  # noqa: E402
from reference_meshes import variant  # noqa: E402

from firedrake_pfspin.cases.results import measuring  # noqa: E402
from firedrake_pfspin.cases.run.display import Display, as_markdown  # noqa: E402
from firedrake_pfspin.cases.run.stepper import Stepper  # noqa: E402
from firedrake_pfspin.cases.run.steppers import preset_of, stepper_for  # noqa: E402
from firedrake_pfspin.cases.schema.case import Case, least_length_scale  # noqa: E402
from firedrake_pfspin.cases.specimen.build import prepare  # noqa: E402
from firedrake_pfspin.cli.commands import case_from  # noqa: E402
from firedrake_pfspin.fracture.supports import node_positions  # noqa: E402

COMM = MPI.COMM_WORLD


def stepper_on(kind: str, case: Case) -> Stepper:
    blueprint, mesh = prepare(*variant(kind, case, COMM), COMM)
    specimen = blueprint.on(mesh)
    name = ARGUMENTS.solver or preset_of(blueprint.case, specimen)
    return stepper_for(blueprint, specimen, preset(name) | case.solver.options, lambda: False)


def refining() -> np.ndarray:
    """How often, and for how many seconds so far."""
    built, refined, freed = (
        PETSc.Log.Event(f"PFAdapt{name}").getPerfInfo() for name in ("Build", "Refine", "Free")
    )
    return np.array([built["count"], refined["time"] + freed["time"]])


def main() -> None:
    PETSc.Log.begin()
    case, table, answers = case_from(ARGUMENTS), [], []
    for kind in CHOICE.meshes.split(","):
        list(islice(stepper_on(kind, case).steps(), 2))  # compiles the kernels
        stepper, before, rows, imbalance = stepper_on(kind, case), refining(), [], 0.0
        for row in stepper.steps():
            rows.append(row)
            cells = COMM.allgather(stepper.specimen.mesh.cell_set.size)
            imbalance = max(imbalance, max(cells) / sum(cells))
        (refinements, spent), seconds = refining() - before, measuring.total(rows, "seconds")
        c = stepper.specimen.z.subfunctions[1]
        broken = node_positions(c.function_space()).dat.data_ro[c.dat.data_ro > 0.9]
        crack = np.concatenate(COMM.allgather(broken)) / least_length_scale(case)
        answers.append((measuring.peak_force(rows), measuring.final_energy(rows), crack))
        (peak, energy, _), (first_peak, first_energy, first_crack) = answers[-1], answers[0]
        pairs = (crack, first_crack), (first_crack, crack)
        gap = max(search_tree(a).query(b)[0].max(initial=0) for a, b in pairs)
        table.append(
            {
                "mesh": kind,
                "unknowns": f"{rows[-1]['unknowns']:,}",
                "iterations": int(measuring.total(rows, "iterations")),
                "seconds": f"{seconds:.1f}",
                "refinements": int(refinements),
                "their time": f"{spent / seconds:.0%}",
                "most cells": f"{imbalance:.0%}",
                "peak": f"{peak:.5g}",
                "peak gap": f"{first_peak / peak - 1:+.1%}",
                "energy": f"{energy:.4g}",
                "energy gap": f"{first_energy / energy - 1:+.1%}",
                "crack gap": f"{gap:.1f}",
            }
        )
    Display(COMM).say(as_markdown(table))


if __name__ == "__main__":
    main()
