"""What surrounds the compilation of kernels."""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from firedrake_pfspin._backend.printing import print_line

#: Fetching a kernel from the cache takes less than this many seconds.
_PATIENCE = 0.7
_has_told = threading.Event()


@contextmanager
def compiling(comm: MPI.Comm) -> Iterator[None]:
    """Tell the user why nothing happens, and shorten the wait."""
    timer = threading.Timer(_PATIENCE, _tell)
    if comm.rank == 0 and not _has_told.is_set():
        timer.start()
    try:
        with hurrying():
            yield
    finally:
        timer.cancel()


@contextmanager
def hurrying() -> Iterator[None]:
    """A third of a compilation goes on collecting garbage, and on loopy's cache, which lies behind
    Firedrake's own."""
    import loopy  # here, so that its loss only costs the fast assembly

    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with loopy.CacheMode(False):
            yield
    finally:
        if was_collecting:
            gc.enable()


def _tell() -> None:
    print_line("Compiling the model's kernels. Later runs reuse them.", sys.stderr)
    _has_told.set()
