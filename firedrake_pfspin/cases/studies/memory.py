"""The memory that a run takes."""

import ctypes
import gc
import math
import re
from contextlib import suppress
from pathlib import Path

from firedrake.petsc import PETSc
from mpi4py import MPI


def reset_peak_memory(comm: MPI.Comm) -> float:
    """Measure the peak from here on. Returns the megabytes that are in use already."""
    gc.collect()
    PETSc.garbage_cleanup(comm)
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    return memory_megabytes(comm, peak=False)


def memory_megabytes(comm: MPI.Comm, peak: bool = True) -> float:
    """The resident memory of all ranks; NaN where there is no Linux /proc."""
    kilobytes = math.nan
    with suppress(OSError):
        status = Path("/proc/self/status").read_text()
        kilobytes = float(re.findall(rf"{'VmHWM' if peak else 'VmRSS'}:\s*(\d+)", status)[0])
    return comm.allreduce(kilobytes) * 1024 / 1e6
