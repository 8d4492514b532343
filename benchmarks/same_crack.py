"""How far the load steps, the preset and the ranks move a crack, against crack control's path.

Usage: python benchmarks/same_crack.py beam|holes [--plates N] [--steps N ...] [--ranks N ...]
A distance is Hausdorff's, between the sets of broken vertices, in length scales.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from dataclasses import replace
from itertools import combinations, cycle, product
from pathlib import Path

import meshio
import numpy as np
from scipy.spatial.distance import directed_hausdorff

BROKEN = 0.9
WITHIN_EACH_OTHER, WITHIN_THE_PATH = 2, 3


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
    """Runs in a process of its own, on the job's ranks."""
    from firedrake_pfspin.cases import Case, load_case, run_case

    case = load_case("notched-beam") if job["tables"] is None else Case.from_dict(job["tables"])
    case = case.updated(job["changes"] | {"output": {"figures": False, "frames": 1}})
    if job["steps"]:
        case = replace(case, schedule=case.schedule.with_steps(job["steps"]))
    run_case(case, job["folder"], quiet=True)


def crack_of(tables: dict | None, changes: dict, steps: int, ranks: int) -> tuple:
    """The broken vertices, the iterations and the seconds."""
    with tempfile.TemporaryDirectory() as folder:
        job = json.dumps({"tables": tables, "changes": changes, "steps": steps, "folder": folder})
        launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
        subprocess.run([*launcher, sys.executable, __file__, job], check=True)
        frame = meshio.read(max(Path(folder).glob("fields/*.vtu")))
        rows = np.genfromtxt(Path(folder, "history.csv"), delimiter=",", names=True)
    points = frame.points[frame.point_data["phase_field"].ravel() > BROKEN]
    return points, int(rows["iterations"].sum()), float(rows["seconds"].sum())


def distance(one: np.ndarray, other: np.ndarray) -> float:
    return max(directed_hausdorff(one, other)[0], directed_hausdorff(other, one)[0])


def agree(tables: dict | None, length: float, arguments: argparse.Namespace) -> bool:
    common = {"material": {"length_scale": length}}
    path, *effort = crack_of(tables, common | {"schedule": {"control": "crack"}}, 100, 1)
    print("crack control: {} iterations, {:.1f} s".format(*effort), flush=True)
    cracks, changes = [], common | {"schedule": {"guided": not arguments.unguided}}
    setups = list(product(arguments.solvers, arguments.ranks))
    runs = (
        zip(arguments.steps, cycle(setups))
        if arguments.in_turn
        else product(arguments.steps, setups)
    )
    for steps, (preset, ranks) in runs:
        crack, *effort = crack_of(tables, changes | {"solver": {"preset": preset}}, steps, ranks)
        cracks.append(crack)
        print(
            f"{steps or 'default':>7} steps, {preset:8} on {ranks}: "
            f"{distance(crack, path) / length:.1f} l from the path, "
            + "{} iterations, {:.1f} s".format(*effort),
            flush=True,
        )
    spread = max((distance(*pair) for pair in combinations(cracks, 2)), default=0) / length
    gap = max(distance(crack, path) for crack in cracks) / length
    print(
        f"{len(cracks)} runs end within {spread:.1f} l of each other, and {gap:.1f} l of the path"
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
    parser.add_argument("--in-turn", action="store_true", help="one run for each number of steps")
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
    solve(json.loads(sys.argv[1])) if sys.argv[1:2] and sys.argv[1].startswith("{") else main()
