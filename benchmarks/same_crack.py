"""How far the load steps, the preset and the ranks move a crack, against crack control's path.

Usage: python benchmarks/same_crack.py beam|holes [--plates N] [--steps N ...] [--ranks N ...]
A distance is Hausdorff's, between the sets of broken vertices, in length scales.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import meshio
import numpy as np
from scipy.spatial.distance import directed_hausdorff

BROKEN = 0.9
WITHIN_EACH_OTHER, WITHIN_THE_PATH = 2, 3


class Run(NamedTuple):
    changes: dict
    steps: int
    ranks: int


def plate_with_holes(seed: int, length_scale: float) -> dict:
    """A notched square with six holes at random, and every default."""
    random, holes = np.random.default_rng(seed), []
    while len(holes) < 6:
        centre, radius = random.uniform((3, 2.5), (9, 7.5)), random.uniform(0.3, 0.6)
        if all(np.linalg.norm(centre - h["centre"]) > radius + h["radius"] + 0.5 for h in holes):
            holes.append({"centre": centre.tolist(), "radius": radius})
    outline = [[0, 0], [10, 0], [10, 10], [0, 10], [0, 5.01], [2, 5], [0, 4.99]]
    material = {"young_modulus": 3000, "poisson_ratio": 0.3, "toughness": 0.5}
    return {
        "mesh": {"outline": outline, "holes": holes},
        "material": material | {"length_scale": length_scale},
        "support": {"where": {"y": 0}},
        "load": {"where": {"y": 10}, "displacement": {"x": 0, "y": 1}},
        "schedule": {"loads": 0.3, "steps": 30, "stop_below": 0.02},
    }


def solve(job: dict) -> None:
    from firedrake_pfspin.cases import Case, load_case, run_case

    case = load_case("notched-beam") if job["tables"] is None else Case.from_dict(job["tables"])
    case = case.updated(job["changes"] | {"output": {"figures": False, "frames": 1}})
    if job["steps"]:
        case = replace(case, schedule=case.schedule.with_steps(job["steps"]))
    run_case(case, job["folder"], quiet=True)


def cracks_of(tables: dict | None, runs: list[Run]) -> list[tuple]:
    """For each run, the broken vertices and the iterations."""
    with tempfile.TemporaryDirectory() as root:
        folders = [Path(root, str(number)) for number in range(len(runs))]
        for ranks in {run.ranks for run in runs}:
            jobs = [
                run._asdict() | {"tables": tables, "folder": str(folder)}
                for run, folder in zip(runs, folders, strict=True)
                if run.ranks == ranks
            ]
            launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
            count = min(os.cpu_count() or 1, len(jobs)) if ranks == 1 else 1
            command = [*launcher, sys.executable, __file__]
            shares = [[*command, json.dumps(jobs[i::count])] for i in range(count)]
            [*ThreadPoolExecutor(count).map(subprocess.check_call, shares)]
        return [*map(crack_in, folders)]


def crack_in(folder: Path) -> tuple:
    frame = meshio.read(max(folder.glob("fields/*.vtu")))
    rows = np.genfromtxt(folder / "history.csv", delimiter=",", names=True)
    points = frame.points[frame.point_data["phase_field"].ravel() > BROKEN]
    return points, int(rows["iterations"].sum())


def distance(one: np.ndarray, other: np.ndarray) -> float:
    return max(directed_hausdorff(one, other)[0], directed_hausdorff(other, one)[0])


def agree(tables: dict | None, length: float, arguments: argparse.Namespace) -> bool:
    common = {"material": {"length_scale": length}}
    referee = Run(common | {"schedule": {"control": "crack"}}, 100, 1)
    common |= {"schedule": {"guided": not arguments.unguided}}
    setups = [*product(arguments.steps, arguments.solvers, arguments.ranks)]
    runs = [Run(common | {"solver": {"preset": name}}, n, ranks) for n, name, ranks in setups]
    (path, effort), *results = cracks_of(tables, [referee, *runs])
    print(f"crack control: {effort} iterations")
    for (steps, preset, ranks), (crack, effort) in zip(setups, results, strict=True):
        print(
            f"{steps or 'default':>7} steps, {preset:8} on {ranks}: "
            f"{distance(crack, path) / length:.1f} l from the path, {effort} iterations"
        )
    cracks = [crack for crack, _ in results]
    spread = max((distance(*pair) for pair in combinations(cracks, 2)), default=0) / length
    gap = max(distance(crack, path) for crack in cracks) / length
    print(
        f"{len(cracks)} runs end within {spread:.1f} l of each other, and {gap:.1f} l of the path",
        flush=True,
    )
    return spread <= WITHIN_EACH_OTHER and gap <= WITHIN_THE_PATH


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("specimen", choices=("beam", "holes"))
    parser.add_argument("--plates", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--length-scale", type=float)
    steps = {"default": [5, 20, 100, 300, 0], "help": "0 for the case's own"}
    parser.add_argument("--steps", type=int, nargs="+", **steps)
    parser.add_argument("--solvers", nargs="+", default=["fast", "fast_amg"])
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--unguided", action="store_true")
    arguments = parser.parse_args()
    if arguments.specimen == "beam":
        results = [agree(None, arguments.length_scale or 0.12, arguments)]
    else:
        length, first = arguments.length_scale or 0.2, arguments.first_seed
        seeds = range(first, first + arguments.plates)
        results = [agree(plate_with_holes(seed, length), length, arguments) for seed in seeds]
    print(f"{sum(results)} of {len(results)} specimens have the same crack every time")


if __name__ == "__main__":
    if sys.argv[1:2] and sys.argv[1].startswith("["):  # started by `cracks_of`, on a job's ranks
        for job in json.loads(sys.argv[1]):
            solve(job)
    else:
        main()
