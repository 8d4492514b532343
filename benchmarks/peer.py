"""A case in EasyFEA and with `fast`: the same mesh, model and load steps, on one core.

    python3 -m venv peers && peers/bin/pip install -r benchmarks/peers.txt pypardiso
    scripts/env python benchmarks/peer.py peers/bin/python shear --linear-solvers pypardiso

It takes the case flags of `pfspin run`. The model is AT2 with the spectral split and a history
field, in plane strain on triangles. EasyFEA staggers until c changes by less than a tolerance, and
runs once for each of `--tolerances` and `--linear-solvers`. Times are those of the solves.
The gap is the largest between the forces at any load step, as a share of the peak.
"""

import argparse
import json
import os
import subprocess
import sys
from itertools import islice, product
from pathlib import Path

import numpy as np
from mpi4py import MPI

from firedrake_pfspin import preset
from firedrake_pfspin.cli.arguments import parse

parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
parser.add_argument("python", help="of the environment that has EasyFEA")
parser.add_argument("--tolerances", default="1e-3")
parser.add_argument("--linear-solvers", default="pypardiso")
PEER, words = parser.parse_known_args()
ARGUMENTS, sys.argv[1:] = parse(["run", *words, "--irreversibility", "history"])

from firedrake import Function  # noqa: E402

from firedrake_pfspin.cases.results import measuring  # noqa: E402
from firedrake_pfspin.cases.run.by_load import LoadStepper  # noqa: E402
from firedrake_pfspin.cases.run.display import as_markdown  # noqa: E402
from firedrake_pfspin.cases.specimen.build import build_specimen  # noqa: E402
from firedrake_pfspin.cases.specimen.selections import lay_out  # noqa: E402
from firedrake_pfspin.cases.specimen.specimen import Specimen  # noqa: E402
from firedrake_pfspin.cli.commands import case_from  # noqa: E402
from firedrake_pfspin.fracture.supports import node_positions  # noqa: E402


def in_plain_numbers(specimen: Specimen) -> dict[str, object]:
    space, material = specimen.z.function_space(), specimen.model.material
    held = Function(space)
    held.subfunctions[0].dat.data[:] = np.nan
    specimen.set_load(1.0)
    for bc in specimen.problem.bcs:
        bc.apply(held)
    constants = ("lame_lambda", "shear_modulus", "toughness", "length_scale")
    return {
        "points": node_positions(space.sub(1)).dat.data_ro.tolist(),
        "cells": space.sub(1).cell_node_list.tolist(),
        "motion": held.subfunctions[0].dat.data_ro.tolist(),
        **{name: float(getattr(material, name)) for name in constants},
    }


def in_easyfea(problem: dict[str, object]) -> list[dict[str, float]]:
    """It must see neither our packages nor our MPI, nor use more than one thread."""
    environment = {"PATH": os.defpath, "HOME": str(Path.home())}
    environment |= dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    command = [PEER.python, Path(__file__).with_name("peer_easyfea.py")]
    output = subprocess.check_output(command, input=json.dumps(problem), text=True, env=environment)
    return json.loads(output.splitlines()[-1])


def main() -> None:
    case = case_from(ARGUMENTS)
    layout = lay_out(case)

    def stepper() -> LoadStepper:
        specimen = build_specimen(case, layout, MPI.COMM_WORLD)
        return LoadStepper(case, specimen, preset("fast"))

    list(islice(stepper().steps(), 3))  # compiles the kernels
    ours = list(stepper().steps())
    problem = in_plain_numbers(stepper().specimen) | {"loads": [row["load"] for row in ours]}
    runs = {"fast": ours}
    for solver, tolerance in product(PEER.linear_solvers.split(","), PEER.tolerances.split(",")):
        choice = {"solver": solver, "tolerance": float(tolerance)}
        runs[f"EasyFEA, {solver}, {tolerance}"] = in_easyfea(problem | choice)

    def line(name: str, rows: measuring.Rows) -> dict[str, object]:
        gaps = [abs(a["reaction"] - b["reaction"]) for a, b in zip(rows, ours, strict=True)]
        return {
            "solver": name,
            "seconds": f"{measuring.total(rows, 'seconds'):.1f}",
            "iterations": int(measuring.total(rows, "iterations")),
            "ratio": f"{measuring.total(rows, 'seconds') / measuring.total(ours, 'seconds'):.1f}",
            "peak": f"{measuring.peak_force(rows):.5g}",
            "last crack energy": f"{rows[-1]['fracture_energy']:.5g}",
            "force gap": f"{max(gaps) / measuring.peak_force(ours):.2%}",
        }

    print(f"{case.name}: {ours[0]['unknowns']:,} unknowns, {len(ours)} load steps")
    print(as_markdown([line(*run) for run in runs.items()]))


if __name__ == "__main__":
    main()
