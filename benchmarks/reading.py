"""How the time to read a mesh grows with its cells, in each format."""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin.cases.studies.memory import reset_peak_memory
from firedrake_pfspin.meshes import read_mesh
from firedrake_pfspin.meshes.readers.files import read_file

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from random_meshes import FORMATS, random_box


def seconds(read: Callable[[Path], object], path: Path) -> float:
    reset_peak_memory(MPI.COMM_SELF)  # or a small mesh reuses pages that a large one must fetch
    start = time.perf_counter()
    read(path)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help=f"of {', '.join(FORMATS)}; all by default")
    parser.add_argument("--cells", type=int, default=2_000_000, help="in the larger mesh")
    parser.add_argument("--solid", action="store_true", help="tetrahedra instead of triangles")
    parser.add_argument("--firedrake", action="store_true", help="up to the Firedrake mesh")
    arguments = parser.parse_args()
    PETSc.Options()["options_left"] = False  # it would list the flags above
    read = read_mesh if arguments.firedrake else read_file
    cell_type, dimension, pieces = ("tetra", 3, 6) if arguments.solid else ("triangle", 2, 2)
    across = round((arguments.cells / 10 / pieces) ** (1 / dimension))
    boxes = [
        random_box(0, (cell_type,), [across * n] + [across] * (dimension - 1)) for n in (1, 10)
    ]
    print(f"{pieces * across**dimension:,} cells, and ten times as many")
    print("| File | Smaller, s | Larger, s | Ratio |\n| --- | --- | --- | --- |")
    for name in arguments.files or FORMATS:
        with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
            smaller, larger = paths = Path(first, name), Path(second, name)
            for path, box in zip(paths, boxes, strict=True):
                FORMATS[name][0](path, box)
            read(smaller)  # leaves out what only a first call costs
            # As many cells of each size, at the same time, since a machine's speed drifts.
            times = [seconds(read, path) for path in [smaller] * 5 + [larger] + [smaller] * 5]
        large, small = times.pop(5), sum(times) / 10
        print(f"| {name} | {small:.2f} | {large:.1f} | {large / small:.1f} |", flush=True)


if __name__ == "__main__":
    main()
