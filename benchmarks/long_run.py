"""The resident memory over 1,000 load steps of a growing crack, with all output.

scripts/env python benchmarks/long_run.py fast_amg
"""

import argparse
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from mpi4py import MPI

from firedrake_pfspin import preset
from firedrake_pfspin._backend.collective import on_root
from firedrake_pfspin.cases import load_case
from firedrake_pfspin.cases.run.by_load import LoadStepper
from firedrake_pfspin.cases.run.display import Display
from firedrake_pfspin.cases.run.recording import Recorder
from firedrake_pfspin.cases.specimen.build import build_specimen
from firedrake_pfspin.cases.specimen.selections import lay_out
from firedrake_pfspin.cases.studies.memory import memory_megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("preset")
    parser.add_argument("steps", type=int, nargs="?", default=1000)
    parser.add_argument("--length-scale", type=float, default=0.04)
    arguments, _ = parser.parse_known_args()
    comm = MPI.COMM_WORLD
    case = load_case("bending").updated({"material": {"length_scale": arguments.length_scale}})
    specimen = build_specimen(case, on_root(comm, lambda: lay_out(case)), comm)
    case = replace(case, schedule=case.schedule.with_steps(arguments.steps))
    stepper = LoadStepper(case, specimen, preset(arguments.preset))
    with TemporaryDirectory() as folder:
        recorder = Recorder(Path(folder), stepper, case.to_dict(), frames=100, resume=False)
        for row in stepper.steps():
            recorder.record_step()
            if row["step"] % max(arguments.steps // 10, 1) == 0:
                Display(comm).say(
                    f"step {row['step']}: {memory_megabytes(comm, peak=False):.1f} MB"
                )


if __name__ == "__main__":
    main()
