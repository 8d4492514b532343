"""Send SIGTERM to runs at random moments, resume each, and compare with a run left alone.

    scripts/env python benchmarks/interruptions.py [--runs 32] [--seed 0]

The runs take turns between one and two ranks, and a fixed and an adaptive mesh. Every process gets
the signal, as under Slurm, at a moment that is even over the time that the run takes. A gap
is the largest over all steps, relative to the peak. The last column is the crack's gap between two
runs that were both left alone.
"""

import argparse
import csv
import os
import random
import signal
import subprocess
import time
from collections import Counter
from contextlib import suppress
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

CASE = """
[mesh]
outline = [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0.51], [0.3, 0.5], [0, 0.49]]
holes = [{{ centre = [0.65, 0.5], radius = 0.1 }}]
{mesh}

[material]
young_modulus = 210
poisson_ratio = 0.3
toughness = 2.7e-3
length_scale = 0.03

[model]
split = "none"

[[support]]
where = {{ y = 0 }}

[[load]]
where = {{ y = 1 }}
displacement = {{ y = 1 }}

[schedule]
loads = 0.009
steps = {steps}

[output]
figures = false
"""
MESHES = {"fixed": "size = 0.015", "adaptive": "size = 0.12\nadapt = true"}
Rows = list[dict[str, str]]


def start(case: Path, folder: Path, ranks: int) -> subprocess.Popen[str]:
    command = ["mpiexec", "-n", str(ranks)] * (ranks > 1)
    command += ["pfspin", "run", str(case), "--output", str(folder), "--resume"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def finished(case: Path, folder: Path, ranks: int) -> Rows:
    process = start(case, folder, ranks)
    said, _ = process.communicate(timeout=600)
    if process.returncode:
        raise SystemExit(said)
    return history(folder)


def history(folder: Path) -> Rows:
    path = folder / "history.csv"
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def outcome_of(process: subprocess.Popen[str], ranks: int, folder: Path) -> str:
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
    with suppress(ProcessLookupError, FileNotFoundError):
        # mpiexec would kill its ranks a second after it gets the signal itself.
        for pid in (ranks > 1 and children.read_text().split()) or [process.pid]:
            os.kill(int(pid), signal.SIGTERM)
    said, _ = process.communicate(timeout=600)
    if "Stopped after" in said and process.returncode == 128 + signal.SIGTERM:
        return "saved"
    if "Peak reaction" in said:
        return "had finished"
    if process.returncode and not history(folder):
        return "nothing to save"
    print(said)
    return "LOST"


def gap(rows: Rows, expected: Rows, name: str) -> float:
    pairs = [(float(a[name]), float(b[name])) for a, b in zip(rows, expected, strict=True)]
    return max(abs(a - b) for a, b in pairs) / max(abs(b) for _, b in pairs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=32)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=45)
    arguments = parser.parse_args()
    chance, kinds = random.Random(arguments.seed), list(product((1, 2), MESHES))
    print("| ranks | mesh | outcomes | force gap | crack gap | left alone |\n|" + " --- |" * 6)
    with TemporaryDirectory() as name:
        for number, (ranks, mesh) in enumerate(kinds[: arguments.runs]):
            base = Path(name, f"{mesh}-{ranks}")
            case = base.with_suffix(".toml")
            case.write_text(CASE.format(mesh=MESHES[mesh], steps=arguments.steps))
            other = finished(case, base / "compiling", ranks)
            began, expected = time.monotonic(), finished(case, base / "whole", ranks)
            seconds, outcomes, gaps = time.monotonic() - began, Counter[str](), []
            for run in range(number, arguments.runs, len(kinds)):
                process = start(case, base / str(run), ranks)
                time.sleep(chance.uniform(0, seconds))
                outcomes[outcome_of(process, ranks, base / str(run))] += 1
                rows = finished(case, base / str(run), ranks)
                gaps.append([gap(rows, expected, key) for key in ("reaction", "fracture_energy")])
            force, crack = map(max, zip(*gaps, strict=True))
            counts = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())
            figures = f"{force:.1e} | {crack:.1e} | {gap(other, expected, 'fracture_energy'):.1e}"
            print(f"| {ranks} | {mesh} | {counts} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
