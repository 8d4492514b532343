"""The resident memory after a hundred refinements, and that of a fresh run on the last mesh.

    scripts/env python benchmarks/adaptive_memory.py

The case is `shear`, with next to no small cells laid ahead of the crack, so that it refines often.
A second process then resumes the run, for a last step that unloads a little.
"""

import argparse
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("length_scale", nargs="?", default="0.0036")
    parser.add_argument("--part", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.part:
        sys.argv[1:] = []  # PETSc would read them
        run(float(arguments.length_scale), Path(arguments.part[0]), arguments.part[1] == "fresh")
        return
    with TemporaryDirectory() as folder:
        for part in ("adapted", "fresh"):
            command = [sys.executable, __file__, arguments.length_scale, "--part", folder, part]
            subprocess.run(command, check=True)


def run(length_scale: float, folder: Path, is_fresh: bool) -> None:
    from firedrake.petsc import PETSc
    from mpi4py import MPI

    from firedrake_pfspin import preset
    from firedrake_pfspin.cases import load_case
    from firedrake_pfspin.cases.run.recording import Recorder
    from firedrake_pfspin.cases.run.steppers import stepper_for
    from firedrake_pfspin.cases.specimen.build import prepare
    from firedrake_pfspin.cases.specimen.selections import lay_out
    from firedrake_pfspin.cases.studies.memory import memory_megabytes
    from firedrake_pfspin.stepping.adaptive import survey

    survey._AHEAD[2] = survey._BESIDE[2] = survey._AROUND[2] = 1
    survey._RESERVE = 1.1
    changes = {"mesh": {"adapt": True, "refine": []}, "material": {"length_scale": length_scale}}
    schedule = {"loads": [0.008, 0.0155, 0.015], "steps": [4, 12, 1]}
    case = load_case("shear").updated(changes | {"schedule": schedule})
    PETSc.Log.begin()
    blueprint, mesh = prepare(case, lay_out(case), MPI.COMM_SELF)
    stepper = stepper_for(blueprint, blueprint.on(mesh), preset("fast"), lambda: False)
    recorder = Recorder(folder, stepper, case.to_dict(), frames=100, resume=is_fresh)
    for row in stepper.steps():
        if row["step"] == sum(case.schedule.steps):
            break
        recorder.record_step()
        recorder.finish()
    refinements = PETSc.Log.Event("PFAdaptFree").getPerfInfo()["count"]
    now, peak = (memory_megabytes(MPI.COMM_SELF, peak) for peak in (False, True))
    print(
        f"{'fresh' if is_fresh else 'adapted'}: {row['unknowns']:,} unknowns, "
        f"{refinements} refinements, {now:.0f} MB, {peak:.0f} MB at the peak"
    )


if __name__ == "__main__":
    main()
