"""The resident memory over 1,000 load steps of a growing crack, with all output.

scripts/env python benchmarks/long_run.py fast_amg
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from mpi4py import MPI

from firedrake_pfspin import preset
from firedrake_pfspin.cases import load_case
from firedrake_pfspin.cases.build import build_specimen
from firedrake_pfspin.cases.layout import lay_out
from firedrake_pfspin.simulation.collective import on_root
from firedrake_pfspin.simulation.display import Display
from firedrake_pfspin.simulation.measuring import memory_megabytes
from firedrake_pfspin.simulation.recording import Recorder
from firedrake_pfspin.simulation.stepping import LoadStepper


def main() -> None:
    comm, case = MPI.COMM_WORLD, load_case("bending")
    specimen = build_specimen(case, on_root(comm, lambda: lay_out(case)), comm)
    stepper = LoadStepper(specimen, case.schedule.with_steps(1000), preset(sys.argv[1]))
    with TemporaryDirectory() as folder:
        recorder = Recorder(Path(folder), stepper, case.to_dict(), frames=100, resume=False)
        for row in stepper.steps():
            recorder.record_step()
            if row["step"] % 100 == 0:
                Display(comm).say(
                    f"step {row['step']}: {memory_megabytes(comm, peak=False):.1f} MB"
                )


if __name__ == "__main__":
    main()
