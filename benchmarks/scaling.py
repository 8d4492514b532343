"""The time and memory of an iteration while a crack runs, against the number of unknowns.

    scripts/env python benchmarks/scaling.py fast_amg 100000 1000000
    scripts/env mpiexec -n 2 python benchmarks/scaling.py fast_amg 100000
    scripts/env python benchmarks/scaling.py fast_amg solid 50000 500000

A uniform square with l = 2h is cracked halfway through and pulled past its peak. A solid is about a
quarter as thick as it is wide. The first iterations, which compile and allocate, are not timed.
PETSc options may follow the sizes.
"""

import sys
import time
from contextlib import suppress
from itertools import takewhile

import firedrake as fd
from firedrake.petsc import PETSc

from firedrake_pfspin import iteration_counts, preset
from firedrake_pfspin.cases.run.display import as_markdown
from firedrake_pfspin.cases.studies.memory import memory_megabytes, reset_peak_memory
from firedrake_pfspin.fracture import FractureModel, Material, Penalty, spectral

UNTIMED, TIMED = 4, 30


def cracked_plate(unknowns: int, name: str, is_solid: bool) -> fd.NonlinearVariationalSolver:
    if is_solid:
        cells = 2 * round((unknowns ** (1 / 3) - 2) / 2)
        layers = max(round(unknowns / 4 / (cells + 1) ** 2 - 1), 1)
        mesh = fd.BoxMesh(cells, cells, layers, 1, 1, layers / cells)
    else:
        cells = 2 * round(((unknowns / 3) ** 0.5 - 1) / 2)
        mesh = fd.UnitSquareMesh(cells, cells)
    space = fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1)
    z = fd.Function(space)
    x, y, *depth = fd.SpatialCoordinate(mesh)
    is_cracked = fd.And(x < 0.5, abs(y - 0.5 - 0.5 / cells) < 0.75 / cells)
    z.subfunctions[1].interpolate(fd.conditional(is_cracked, 1, 0))
    model = FractureModel(
        Material(121.15, 80.77, 2.7e-3, 2 / cells),
        split=spectral,
        residual_stiffness=1e-8,
        corrected_for_cell_size=False,
    )
    z.subfunctions[0].interpolate(fd.as_vector([0, 0.007 * y, *(0 for _ in depth)]))
    bcs = [fd.DirichletBC(space.sub(0), 0, 3), fd.DirichletBC(space.sub(0).sub(1), 0.007, 4)]
    parameters = preset(name) | {"snes_max_it": UNTIMED + TIMED}
    problem = Penalty(model, z).problem(bcs)
    return fd.NonlinearVariationalSolver(problem, solver_parameters=parameters, options_prefix="")


def measure(unknowns: int, name: str, is_solid: bool) -> dict[str, float]:
    reset_peak_memory(fd.COMM_WORLD)
    solver, times = cracked_plate(unknowns, name, is_solid), []
    solver.snes.setMonitor(lambda *_: times.append(time.perf_counter()))
    with suppress(fd.ConvergenceError):
        solver.solve()
    counts = iteration_counts(solver)
    return {
        "unknowns": solver.snes.getSolution().getSize(),
        "iterations": counts.nonlinear,
        "u solves per iteration": round(counts.block_linear[0] / counts.nonlinear, 1),
        "seconds per iteration": round((times[-1] - times[UNTIMED]) / len(times[UNTIMED + 1 :]), 4),
        "peak MB": round(memory_megabytes(fd.COMM_WORLD)),
    }


def main() -> None:
    name, *words = sys.argv[1:]
    is_solid = words[0] == "solid"
    sizes = takewhile(str.isdigit, words[is_solid:])
    rows = [measure(int(size), name, is_solid) for size in sizes]
    for row in rows:
        row["time ratio"] = round(
            row["seconds per iteration"] / rows[0]["seconds per iteration"], 1
        )
        row["memory ratio"] = round(row["peak MB"] / rows[0]["peak MB"], 1)
    PETSc.Sys.Print(f"{name} on {fd.COMM_WORLD.size} rank(s)\n{as_markdown(rows)}")


if __name__ == "__main__":
    main()
