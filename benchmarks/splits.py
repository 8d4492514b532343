"""Five tests of each split, by which the default one is chosen.

Usage: python benchmarks/splits.py [--splits NAME ...] [--crack AT1|PF-CZM] [--plane strain|stress]
A square of the side 10 is clamped at its bottom, and its top is moved as one. All else is default.
"""

import argparse
import math
import tempfile
from pathlib import Path

import meshio
import numpy as np

from firedrake_pfspin.cases import Case, run_case
from firedrake_pfspin.cases.run.display import as_markdown

MODULUS, TOUGHNESS = 3000.0, 0.5
#: PF-CZM's, which makes Irwin's length half of the side.
STRENGTH = 17.0
SQUARE = [[0, 0], [10, 0], [10, 10], [0, 10]]
SPLITS = {
    "none": {"split": "none"},
    "spectral": {"split": "spectral"},
    "volumetric-deviatoric": {"split": "volumetric-deviatoric"},
    "star-convex-1": {"split": "star-convex"},
    "star-convex-5": {"split": "star-convex", "star_convex_gamma": 5},
    "spectral-sliding": {"split": "spectral-sliding"},
}


def moved(model: dict, length: float, path: list, steps: list, is_cracked: bool = True) -> tuple:
    """The rows and the broken vertices, as the top goes through these places."""
    top, places = {"y": 10}, np.array([[0, 0], *path], float)
    material = {"young_modulus": MODULUS, "poisson_ratio": 0.3, "toughness": TOUGHNESS}
    tables = {
        "mesh": {"outline": SQUARE},
        "material": material | {"length_scale": length, "cohesive_strength": STRENGTH},
        "model": model,
        "initial_crack": {"points": [[0, 5], [5, 5]]} if is_cracked else [],
        "support": {"where": {"y": 0}},
        "load": [
            {"where": top, "displacement": {axis: 1}, "amplitude": [*map(list, enumerate(values))]}
            for axis, values in zip("xy", places.T.tolist(), strict=True)
        ],
        "probe": [{"name": axis, "where": top, "reaction": axis} for axis in "xy"],
        "schedule": {"loads": [*range(1, len(places))], "steps": steps, "adaptive": False},
        "output": {"figures": False, "frames": 1},
    }
    with tempfile.TemporaryDirectory() as folder:
        rows = run_case(Case.from_dict(tables), folder, quiet=True)
        frame = meshio.read(max(Path(folder).glob("fields/*.vtu")))
    return rows, frame.points[frame.point_data["phase_field"].ravel() > 0.9, :2]


def tests_of(model: dict, length: float) -> dict[str, str]:
    rows, _ = moved(model, length, [[0, 0.15], [0.3, 0.15]], [30, 6])
    peak = max(row["y"] for row in rows)
    results = {"tension": f"{rows[29]['y'] / peak:.1%}"}
    results["sliding"] = f"{max(abs(row['x']) for row in rows[30:]) / peak:.1%}"

    closed = moved(model, length, [[0, 0.15], [0, -0.01]], [5, 2])[0][-1]["y"]
    whole = moved(model, length, [[0, -0.01]], [1], is_cracked=False)[0][-1]["y"]
    results["closing"] = f"{closed / whole:.0%}"

    x, y = (moved(model, length, [[0.16, 0]], [8])[1] - 5).T
    is_ahead = (x > 2 * length) & (np.abs(np.hypot(x, y) - 2.5) < length)
    angles = np.degrees(np.arctan2(y, x))[is_ahead]
    branches = [
        f"{each.mean():.0f}°" for each in (angles[angles < 0], angles[angles > 0]) if len(each)
    ]
    results["shear"] = " and ".join(branches) or "no crack"

    strength = math.sqrt(3 * MODULUS * TOUGHNESS / (8 * length))
    strength = STRENGTH if model["crack"] == "PF-CZM" else strength
    rows, _ = moved(model, length, [[0, -80 * strength / MODULUS]], [40], is_cracked=False)
    sound = [
        -row["y"] / 10 / strength for row in rows if row["fracture_energy"] < TOUGHNESS * length
    ]
    results["platen"] = f"{'over ' * (len(sound) == len(rows))}{max(sound):.1f}"
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", nargs="+", choices=SPLITS, default=[*SPLITS])
    parser.add_argument("--length-scale", type=float, default=0.25)
    parser.add_argument("--plane", choices=("strain", "stress"), default="strain")
    parser.add_argument("--crack", choices=("AT1", "PF-CZM"), default="AT1")
    arguments = parser.parse_args()
    models = {
        name: SPLITS[name] | {"plane": arguments.plane, "crack": arguments.crack}
        for name in arguments.splits
    }
    rows = [{"split": name} | tests_of(m, arguments.length_scale) for name, m in models.items()]
    print(as_markdown(rows))


if __name__ == "__main__":
    main()
