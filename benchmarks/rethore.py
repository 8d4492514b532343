"""Réthoré's plate: a run's crack against the measured one, and what Griffith's law predicts.

    scripts/env pfspin run demos/rethore.toml
    scripts/env python benchmarks/rethore.py results/rethore

For Griffith's law, the intact plate is cut open along the measured path, and J is found at the end
of the cut under the test's last displacement. The crack can only pass where J reaches G_c.
"""

import argparse
import sys
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, nargs="?")
parser.add_argument("--tips", type=int, nargs="+", default=[5, 7, 8, 9, 10, 11, 12, 13, 15])
ARGUMENTS, sys.argv[1:] = parser.parse_known_args()

import meshio  # noqa: E402
import numpy as np  # noqa: E402
from firedrake import COMM_SELF, assemble, split  # noqa: E402

from firedrake_pfspin import preset  # noqa: E402
from firedrake_pfspin.cases import load_case  # noqa: E402
from firedrake_pfspin.cases.results.folder import frame_files  # noqa: E402
from firedrake_pfspin.cases.run.by_load import LoadStepper  # noqa: E402
from firedrake_pfspin.cases.run.display import as_markdown  # noqa: E402
from firedrake_pfspin.cases.specimen.build import build_specimen  # noqa: E402
from firedrake_pfspin.cases.specimen.selections import lay_out  # noqa: E402
from firedrake_pfspin.fracture import j_integral  # noqa: E402
from firedrake_pfspin.meshes.geometry.polygons import distance_to_path  # noqa: E402

CASE = load_case(Path(__file__).parents[1] / "demos" / "rethore.toml")
#: Some of the tips that Réthoré (2018) measured, from example 6 of floiseau/gcrack.
X = 64.61, 62.78, 60.25, 57.77, 55.2, 52.26, 50.05, 47.29, 45.01, 42.32, 39.89, 35.24, 30.83, 24.89
Y = 18.91, 20.66, 22.72, 24.38, 25.81, 27.15, 27.98, 28.84, 29.42, 29.97, 30.37, 30.9, 31.18, 31.32
PATH = np.array([CASE.initial_crack[0].points[0], *zip(X, Y, strict=True)])
PATH = np.vstack([PATH, (17.94, 31.27), (12.85, 31.19)])


def release_rate(path: np.ndarray) -> float:
    tip = path[-1].tolist()
    zone = {"points": [tip], "margin": 3, "resolution": 3}
    mesh = {"adapt": False, "size": 2, "refine": zone}
    elastic = CASE.updated(
        {
            "mesh": mesh | {"cut": {"points": path.tolist(), "width": 0.01}},
            "material": {"toughness": 1e9, "tensile_strength": None, "compressive_strength": None},
            "model": {"strength": None, "degree": 2, "sharp_tips": False},
            "initial_crack": [],
            "schedule": {"loads": CASE.schedule.loads[-1], "steps": 1, "adaptive": False},
        }
    )
    specimen = build_specimen(elastic, lay_out(elastic), COMM_SELF)
    next(LoadStepper(elastic, specimen, preset("fast")).steps())
    energy = specimen.model.elastic_energy(*split(specimen.z))
    rate = assemble(j_integral(energy, path[-1] - path[-2], around=tip, radius=1.5))
    return rate / CASE.model.plate_thickness


def describe_crack(folder: Path) -> str:
    frame = meshio.read(list(frame_files(folder).values())[-1])
    broken = frame.points[frame.point_data["phase_field"].ravel() > 0.9, :2]
    gap = distance_to_path(broken, PATH).max()
    return f"The crack ends at x = {broken[:, 0].min():.1f}. All of it is within {gap:.2f} mm."


if ARGUMENTS.folder:
    print(describe_crack(ARGUMENTS.folder))
paths = [PATH[: tip + 2] for tip in ARGUMENTS.tips]
print(as_markdown([{"x": f"{p[-1, 0]:.1f}", "J": f"{release_rate(p):.3f}"} for p in paths]))
