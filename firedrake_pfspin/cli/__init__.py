"""The command ``pfspin``."""

import io
import os
import signal
import sys
import traceback
from collections.abc import Sequence

from firedrake_pfspin._backend.printing import print_line
from firedrake_pfspin.cli.arguments import is_first_rank, parse
from firedrake_pfspin.cli.toolchain import explain
from firedrake_pfspin.errors import PfspinError


def main(words: Sequence[str] | None = None) -> int:
    arguments, petsc_options = parse(sys.argv[1:] if words is None else words)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a batch job's locale may be ASCII
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    sys.argv[1:] = petsc_options  # Firedrake hands these to PETSc when it is imported
    try:
        from firedrake_pfspin.cli import commands

        return getattr(commands, arguments.command)(arguments)
    except PfspinError as error:
        if is_first_rank():
            print_line(f"pfspin: {error}", sys.stderr)
        _wait_for_all_ranks()
        number = getattr(error, "signal_number", 0)
        return 128 + number if number else 1
    except KeyboardInterrupt:
        return _abort(128 + signal.SIGINT)
    except Exception as error:
        if cause := explain(error):
            print_line(f"pfspin: {cause}", sys.stderr)
            sys.unraisablehook = lambda _: None  # a half-made cache complains as it is freed
        else:
            traceback.print_exc()
        return _abort(1)


def _wait_for_all_ranks() -> None:
    """mpiexec ends the job when one rank fails, which could swallow the message."""
    from mpi4py import MPI

    MPI.COMM_WORLD.barrier()


def _abort(status: int) -> int:
    """This rank may be the only one that knows, and the others would wait for it forever."""
    from mpi4py import MPI

    if MPI.COMM_WORLD.size > 1:
        MPI.COMM_WORLD.Abort(status)
    return status
