"""The factor and the assembly with each width of vector that this processor can run.

    scripts/env python benchmarks/widths.py [--cells 180x180,30x30x7]

Each width has a process of its own, in which the compiler is denied the wider instructions. The
form is u's block of the spectral split. The references are Firedrake's assembly and CHOLMOD.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import timeit
from collections.abc import Callable

FLAGS = ["", "-mno-avx512f", "-mno-avx"] if platform.machine() == "x86_64" else [""]


def milliseconds(function: Callable[[], object]) -> float:
    return 1000 * min(timeit.repeat(function, number=1, repeat=15))


def measure(cells: tuple[int, ...]) -> dict[str, object]:
    import firedrake as fd
    from firedrake.petsc import PETSc

    from firedrake_pfspin._backend.forms import sub_block
    from firedrake_pfspin._backend.native import lanes_of
    from firedrake_pfspin.assembly.checked import matrix_assembler
    from firedrake_pfspin.fracture import FractureModel, Material, Penalty, spectral
    from firedrake_pfspin.solvers.linear.factor import Factor
    from firedrake_pfspin.solvers.linear.library import load_library

    mesh = (fd.UnitSquareMesh if len(cells) == 2 else fd.UnitCubeMesh)(*cells)
    z = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1))
    z.subfunctions[0].interpolate(fd.SpatialCoordinate(mesh) / 1000)
    problem = Penalty(
        FractureModel(
            Material(121.15, 80.77, 2.7e-3, 0.05), split=spectral, corrected_for_cell_size=False
        ),
        z,
    ).problem([])
    form = sub_block(problem.J, (0,), (0,))
    ours, theirs, library = matrix_assembler(form, None), fd.assemble(form), load_library(mesh.comm)
    assembling = milliseconds(ours.assemble), milliseconds(lambda: fd.assemble(form, tensor=theirs))

    matrix = ours.matrix
    matrix.shift(1e-3)  # in place of supports
    factor, pc, (x, y) = Factor(library, matrix, True), PETSc.PC().create(), matrix.createVecs()
    pc.setOperators(matrix)
    pc.setType("cholesky")
    pc.setFactorSolverType("cholmod")
    x.setRandom()
    times = {
        "assemble": assembling[0],
        "assemble, Firedrake": assembling[1],
        "factorise": milliseconds(lambda: factor.update(matrix)),
        "factorise, CHOLMOD": milliseconds(lambda: (matrix.assemble(), pc.setUp())),
        "solve": milliseconds(lambda: factor.solve(x.array_r, y.array_w)),
        "solve, CHOLMOD": milliseconds(lambda: pc.apply(x, y)),
    }
    row = {"mesh": f"{len(cells)}D, {x.size:,} rows", "lanes": lanes_of(library)}
    return row | {name: f"{time:.3g}" for name, time in times.items()}


def main(cells: str) -> None:
    from firedrake_pfspin.cases.run.display import as_markdown

    rows = {}
    for flags in FLAGS:
        environment = os.environ | {"PYOP2_CFLAGS": flags}
        command = [sys.executable, __file__, "--cells", cells, "--once"]
        output = subprocess.check_output(command, env=environment)
        rows |= {(row["mesh"], row["lanes"]): row for row in json.loads(output)}
    print(f"Milliseconds\n{as_markdown([rows[k] for k in sorted(rows)])}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", default="180x180,30x30x7", help="of each mesh")
    parser.add_argument("--once", action="store_true", help=argparse.SUPPRESS)
    arguments, sys.argv[1:] = parser.parse_args(), []  # PETSc would read them
    if arguments.once:
        meshes = (tuple(map(int, cells.split("x"))) for cells in arguments.cells.split(","))
        print(json.dumps([measure(cells) for cells in meshes]))
    else:
        main(arguments.cells)
