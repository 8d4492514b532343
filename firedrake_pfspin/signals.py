"""Keeping SIGTERM from the libraries that would take it for their own."""

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from firedrake_pfspin._firedrake import compile_library

_THREADS = Path("/proc/self/task")


@contextmanager
def sigterm_held(comm: MPI.Comm) -> Iterator[None]:
    """A SIGTERM stays pending until the end, and then reaches the handler that it was meant for.

    METIS installs a handler of its own while it works, whether CHOLMOD, MUMPS or a partitioner has
    called it. Any thread could receive the signal, so all must block it. This is collective.
    """
    if signal.SIGTERM in signal.pthread_sigmask(signal.SIG_BLOCK, []):
        yield
        return
    library = _load_library(comm)
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    others = {int(path.name) for path in _THREADS.glob("*")} - {threading.get_native_id()}
    changed = [thread for thread in others if library and library.set_blocked(thread, 1)]
    try:
        yield
    finally:
        for thread in changed if library else ():
            library.set_blocked(thread, 0)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])


def _load_library(comm: MPI.Comm) -> ctypes.CDLL | None:
    source = Path(__file__).with_suffix(".c").read_text()
    return compile_library(source, comm) if _THREADS.is_dir() else None
