"""Time Akantu's explicit steps and ours, from rest, on one mesh and with one time step.

    python3 -m venv peers && peers/bin/pip install -r benchmarks/peers.txt
    scripts/env python benchmarks/dynamics_peer.py peers/bin/python kalthoff

The case must be in plane strain, of one material, and loaded by its motion alone.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("python", help="of an environment with Akantu")
parser.add_argument("case")
parser.add_argument("--length-scale", type=float)
parser.add_argument("--steps", type=int, default=100)
ARGUMENTS, sys.argv[1:] = parser.parse_known_args()

import meshio  # noqa: E402
import numpy as np  # noqa: E402
from mpi4py import MPI  # noqa: E402

from firedrake_pfspin import preset  # noqa: E402
from firedrake_pfspin.cases import load_case  # noqa: E402
from firedrake_pfspin.cases.run.display import as_markdown  # noqa: E402
from firedrake_pfspin.cases.run.in_time import DynamicStepper  # noqa: E402
from firedrake_pfspin.cases.specimen.build import build_specimen  # noqa: E402
from firedrake_pfspin.cases.specimen.selections import lay_out  # noqa: E402


def main(arguments: argparse.Namespace) -> None:
    changes = {"length_scale": arguments.length_scale} if arguments.length_scale else {}
    model = {"irreversibility": "history", "split": "none"}  # Akantu's
    case = load_case(arguments.case).updated({"material": changes, "model": model})
    specimen = build_specimen(case, lay_out(case), MPI.COMM_SELF)
    stepper = DynamicStepper(case, specimen, preset("fast")).step
    (u, c), step = specimen.z.subfunctions, 0.9 * stepper.stable_step
    held, boundary_values = stepper._equation.boundary_values[0], []
    for number in range(1, arguments.steps + 1):
        specimen.set_load(number * step)
        boundary_values.append(held())
    stepper.advance(step)
    start = time.perf_counter()
    stepper.advance(arguments.steps * step)
    seconds = (time.perf_counter() - start) / (arguments.steps - 1)
    results = {"ours": (seconds, np.linalg.norm(u.dat.data_ro), c.dat.data_ro.max())}

    points, cells = specimen.mesh.coordinates.dat.data_ro, u.function_space().cell_node_list.copy()
    is_turned = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[is_turned] = cells[is_turned, ::-1]
    names = ("young_modulus", "poisson_ratio", "density", "toughness", "length_scale")
    with tempfile.TemporaryDirectory() as folder:
        tags = {f"gmsh:{name}": [np.ones(len(cells), int)] for name in ("physical", "geometrical")}
        mesh = meshio.Mesh(points, [("triangle", cells)], cell_data=tags)
        meshio.write(Path(folder, "mesh.msh"), mesh, "gmsh22", binary=False)
        np.savez(
            Path(folder, "problem.npz"),
            material=[getattr(case.material[0], name) for name in names],
            step=step,
            is_held=np.isin(np.arange(points.size), held.entries).reshape(points.shape),
            boundary_values=boundary_values,
        )
        script = Path(__file__).resolve().with_name("peer_akantu.py")
        command = [Path(arguments.python).absolute(), "-I", script]
        out = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout
    results["Akantu"] = tuple(map(float, out.splitlines()[-1].split()))
    table = [
        {"code": code, "ns a cell and step": f"{1e9 * seconds / len(cells):.0f}"}
        | {"norm of u": f"{norm:.5g}", "largest c": f"{damage:.4g}"}
        for code, (seconds, norm, damage) in results.items()
    ]
    print(f"{specimen.unknowns:,} unknowns, {len(cells):,} cells\n{as_markdown(table)}")


main(ARGUMENTS)
