"""What shortens the tests' compilations."""

from mpi4py import MPI
from quick_compiler import PRELUDE

from firedrake_pfspin._backend.loops import compile_library


def test_source_may_repeat_the_prelude_and_call_petsc():
    source = "int started(void) { PetscBool b; PetscInitialized(&b); return b + cimag(2 * I); }"
    assert compile_library(2 * PRELUDE + source, MPI.COMM_WORLD).started() == 3
