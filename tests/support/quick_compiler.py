"""A cold run compiles thousands of small kernels. This cuts the fixed cost of each, and leaves
their machine code as a user's would be."""

import os
import subprocess
import sys
from pathlib import Path

#: The first lines of each of PyOP2's wrappers.
PRELUDE = "#include <complex.h>\n#include <math.h>\n#include <petsc.h>\n"


def prepend(variable, value, separator):
    values = os.environ.get(variable, "")
    if value not in values:
        os.environ[variable] = f"{value}{separator}{values}".rstrip(separator)


def hurry_the_tools():
    """PyOP2 reads its flags when it is imported."""
    if sys.platform == "linux":
        prepend("PYOP2_CFLAGS", "-Wl,--as-needed", " ")  # most kernels call nothing in PETSc


def precompile_the_prelude(folder):
    """GCC takes complex.h.gch for a file's first include, if it was made with the same flags."""
    if any(Path(path, "complex.h.gch").exists() for path in os.getenv("CPATH", "").split(":")):
        return  # plain pytest starts a session for each parallel test, which inherits ours

    import petsctools
    from mpi4py import MPI
    from pyop2.compilation import LinuxGnuCompiler, sniff_compiler

    includes = petsctools.get_petsc_dirs(prefix="-I", subdir="include")
    compiler = sniff_compiler(petsctools.get_petscvariables()["CC"], MPI.COMM_SELF)(includes)
    if isinstance(compiler, LinuxGnuCompiler):
        (folder / "prelude.h").write_text(PRELUDE)
        (folder / "complex.h").write_text("#include_next <complex.h>\n")  # for a later include
        command = [compiler.cc, *compiler.cflags, "-c", "prelude.h", "-o", "complex.h.gch"]
        subprocess.run(command, cwd=folder, check=True)
        prepend("CPATH", str(folder), ":")
