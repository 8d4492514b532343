"""Keeping SIGTERM from the libraries that would take it for their own."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mpi4py import MPI

from firedrake_pfspin._backend.native import load_native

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
    with ExitStack() as stack:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        stack.callback(signal.pthread_sigmask, signal.SIG_UNBLOCK, [signal.SIGTERM])
        if _THREADS.is_dir():
            library = load_native(comm, Path(__file__).with_suffix(".c"))
            for thread in (int(path.name) for path in _THREADS.iterdir()):
                if thread != threading.get_native_id() and library.set_blocked(thread, 1):
                    stack.callback(library.set_blocked, thread, 0)
        yield
