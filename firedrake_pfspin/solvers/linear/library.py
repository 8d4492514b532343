"""The C code of the factor and the smoother."""

import ctypes
import warnings
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._backend.native import load_native

_FILES = ("factor.c", "elimination.c", "substitution.c", "smoother.c")


def load_library(comm: MPI.Comm) -> ctypes.CDLL | None:
    """None if this installation cannot build it."""
    if PETSc.IntType != np.int32 or not PETSc.Sys.hasExternalPackage("cholmod"):
        return None
    try:
        library = load_native(comm, *map(Path(__file__).with_name, _FILES), package="SUITESPARSE")
    except Exception as error:  # PyOP2's own, or that PyOP2 has changed
        warnings.warn(
            "firedrake-pfspin cannot compile against CHOLMOD, whose header files may be missing "
            f"({type(error).__name__}). PETSc's preconditioners are used instead, which is slower.",
            RuntimeWarning,
            stacklevel=1,
        )
        return None
    library.analyse.restype = library.smoother_create.restype = pointer = ctypes.c_void_p
    library.forward.argtypes = library.backward.argtypes = [pointer] * 3
    library.smoother_apply.argtypes = [pointer, ctypes.c_int, pointer, pointer]
    return library
