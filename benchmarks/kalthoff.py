"""The figures of a run of `kalthoff`, next to the reference values.

    scripts/env pfspin run kalthoff
    scripts/env python benchmarks/kalthoff.py results/kalthoff

The energies are those of PhAST's logs, the angle is Kalthoff's, and the power is ρ c v² times the
struck edge's height.
"""

import sys
from pathlib import Path

import meshio
import numpy as np

from firedrake_pfspin.cases.results import measuring
from firedrake_pfspin.cases.results.folder import HISTORY, frame_files
from firedrake_pfspin.cases.results.storage import read_table
from firedrake_pfspin.cases.run.display import as_markdown

NOTCH, RAYLEIGH_SPEED = np.array([50, 25]), 2.803


def angle(folder: Path, reach: float) -> float:
    """Of the line from the notch through the broken nodes at this distance from it."""
    frame = meshio.read(list(frame_files(folder).values())[-1])
    arms = frame.points[frame.point_data["phase_field"].ravel() > 0.9, :2] - NOTCH
    x, y = arms[(np.abs(np.hypot(*arms.T) - reach) < 1) & (arms[:, 1] > 0)].mean(axis=0)
    return float(np.degrees(np.arctan2(y, x)))


def main(folder: Path) -> None:
    rows = read_table(folder / HISTORY)

    def at(name: str, time: float) -> float:
        return float(np.interp(time, [row["load"] for row in rows], [row[name] for row in rows]))

    figures = [
        *((f"Angle at {reach} mm", angle(folder, reach), 70) for reach in (20, 50, 75)),
        ("Onset", next(r["load"] for r in rows if r["tip_speed"] > RAYLEIGH_SPEED / 10), 25),
        ("Tip speed over Rayleigh's", max(r["tip_speed"] for r in rows) / RAYLEIGH_SPEED, 0.6),
        ("Power from 1 to 3 µs", (at("work", 3) - at("work", 1)) / 2, 306),
        ("Elastic energy at 10.19 µs", at("elastic_energy", 10.19), 1313),
        ("Kinetic energy at 10.19 µs", at("kinetic_energy", 10.19), 1277),
        ("Elastic energy at 19.96 µs", at("elastic_energy", 19.96), 3270),
        ("Kinetic energy at 19.96 µs", at("kinetic_energy", 19.96), 2030),
        ("Imbalance in %", 100 * measuring.drift(rows), 0),
    ]
    table = [{"figure": n, "here": f"{value:.4g}", "reference": ref} for n, value, ref in figures]
    print(as_markdown(table))


main(Path(sys.argv[1]))
