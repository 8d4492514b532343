"""The peak force of an edge crack with every default, against Griffith's, by cells and load steps.

Usage: python benchmarks/griffith.py [--cracks NAME ...] [--resolutions N ...] [--steps N ...]
A unit square in plane strain is cracked halfway, clamped at its bottom and lifted at its top.
"""

import argparse
import tempfile

from firedrake_pfspin.cases import Case, run_case
from firedrake_pfspin.cases.run.display import as_markdown

#: From the compliance of a sharp crack on quadratic elements.
GRIFFITH = 645.0
PATH = [[0, 0.5], [0.5, 0.5]]


def peak(crack: str, flaw: str, resolution: float, steps: int, length: float) -> float:
    material = {"young_modulus": 210e3, "poisson_ratio": 0.3, "toughness": 2.7}
    material |= {"length_scale": length, "cohesive_strength": 2500}
    zones = [
        {"points": [[0.47, 0.5], [0.56, 0.5]], "resolution": resolution},
        {"points": [[0, 0.5], [1, 0.5]], "margin": 2},
    ]
    mesh = {"outline": [[0, 0], [1, 0], [1, 1], [0, 1]], "size": 0.025, "refine": zones}
    tables = {
        "mesh": mesh | ({"cut": {"points": PATH, "width": 1e-3}} if flaw == "cut" else {}),
        "initial_crack": [] if flaw == "cut" else {"points": PATH},
        "material": material,
        "model": {"crack": crack},
        "support": {"where": {"y": 0}},
        "load": {"where": {"y": 1}, "displacement": {"x": 0, "y": 1}},
        "schedule": {"loads": 0.007, "steps": steps, "stop_below": 0.95},
        "output": {"figures": False, "frames": 1},
    }
    with tempfile.TemporaryDirectory() as folder:
        return max(row["reaction"] for row in run_case(Case.from_dict(tables), folder, quiet=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cracks", nargs="+", default=["AT1", "AT2", "PF-CZM"])
    parser.add_argument("--resolutions", type=float, nargs="+", default=[2, 4, 8])
    parser.add_argument("--steps", type=int, nargs="+", default=[5, 500])
    parser.add_argument("--length-scale", type=float, default=0.015)
    arguments, table = parser.parse_args(), []
    (coarsest, *_), (fewest, *others) = arguments.resolutions, arguments.steps
    for crack in arguments.cracks:
        for flaw in ("cut", "initial crack"):
            runs = {f"h = l/{each:g}": (each, fewest) for each in arguments.resolutions}
            runs |= {f"{each} steps": (coarsest, each) for each in others}
            peaks = {k: peak(crack, flaw, *run, arguments.length_scale) for k, run in runs.items()}
            found, count = [*peaks.values()], len(arguments.resolutions)
            by_cells, by_steps = found[:count], [found[0], *found[count:]]
            table.append(
                {"crack": crack, "flaw": flaw}
                | {name: f"{force:.1f}" for name, force in peaks.items()}
                | {
                    "from Griffith": f"{max((f / GRIFFITH - 1 for f in found), key=abs):+.1%}",
                    "by cells": f"{max(by_cells) / min(by_cells) - 1:.1%}",
                    "by steps": f"{max(by_steps) / min(by_steps) - 1:.2%}",
                }
            )
    print(as_markdown(table))


if __name__ == "__main__":
    main()
