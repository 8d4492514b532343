"""Compiling our C code for the processor that it runs on."""

import ctypes
import platform
from functools import cache
from hashlib import sha1
from pathlib import Path

import numpy as np
from mpi4py import MPI

from firedrake_pfspin._backend.loops import compile_library

_CPU_INFO = Path("/proc/cpuinfo")
# Firedrake gives GCC 15 and later only -O2, since -O3 miscompiles some generated kernels. That
# makes our triangular solves ten times slower, so code that is not generated asks for -O3 itself.
_OPTIMISE_FULLY = """#if defined(__OPTIMIZE__) && __GNUC__ >= 15
#pragma GCC optimize("O3")
#endif"""


def load_native(comm: MPI.Comm, *parts: Path | str, package: str | None = None) -> ctypes.CDLL:
    """The library of these files or generated texts, which follow lanes.h. This is collective.

    Firedrake compiles with ``-march=native``, and its cache knows the flag but not the processor.
    So the source names the processor, and two kinds of node never share a binary.
    """
    kind = processor_kind()
    if len(set(comm.allgather(kind))) > 1:
        comm = MPI.COMM_SELF
    is_generated = any(isinstance(part, str) for part in parts)
    files = ("" if is_generated else _OPTIMISE_FULLY, Path(__file__).with_name("lanes.h"), *parts)
    texts = (part if isinstance(part, str) else part.read_text() for part in files)
    return compile_library("\n".join([f"/* For {kind}. */", *texts]), comm, package)


@cache
def processor_kind() -> str:
    """The architecture, and a digest of the instructions that it has."""
    lines = _CPU_INFO.read_text().splitlines() if _CPU_INFO.exists() else []
    features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{platform.machine()} {sha1((features or platform.processor()).encode()).hexdigest()}"


def lanes_of(library: ctypes.CDLL) -> int:
    return ctypes.c_int.in_dll(library, "lanes").value


def addresses(*arrays: np.ndarray) -> list[ctypes.c_void_p]:
    return [ctypes.c_void_p(array.ctypes.data) for array in arrays]
