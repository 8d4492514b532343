"""What surrounds the compilation of kernels."""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

#: Fetching a kernel from the cache takes less than this many seconds.
_PATIENCE = 0.7
_has_told = threading.Event()


@contextmanager
def compiling(comm: MPI.Comm) -> Iterator[None]:
    """Tell the user why nothing happens, and save a third of the wait.

    That goes on collecting garbage, and on loopy's cache, which lies behind Firedrake's own.
    """
    import loopy  # here, so that its loss only costs the fast assembly

    timer, was_collecting = threading.Timer(_PATIENCE, _tell), gc.isenabled()
    if comm.rank == 0 and not _has_told.is_set():
        timer.start()
    gc.disable()
    try:
        with loopy.CacheMode(False):
            yield
    finally:
        timer.cancel()
        if was_collecting:
            gc.enable()


def _tell() -> None:
    print("Compiling the model's kernels. Later runs reuse them.", file=sys.stderr, flush=True)
    _has_told.set()
