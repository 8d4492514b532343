"""Stopping a run in good order, on a signal or at a time limit."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from firedrake_pfspin.errors import PfspinError


class Interrupted(PfspinError):
    """The run has saved its state and stopped. `signal_number` is 0 at a time limit."""

    def __init__(self, message: str, signal_number: int = 0) -> None:
        super().__init__(message)
        self.signal_number = signal_number


class StopRequest:
    """Calling it is collective, so all ranks stop together when one of them is told to."""

    def __init__(self, comm: MPI.Comm, seconds: float = math.inf) -> None:
        self._comm, self._deadline = comm, time.monotonic() + seconds
        self._received = self.signal_number = 0

    def __call__(self) -> bool:
        cause = self._received or int(time.monotonic() > self._deadline)
        cause = self._comm.allreduce(cause, MPI.MAX)
        self.signal_number = cause if cause > 1 else 0
        return cause > 0

    @contextmanager
    def listening(self) -> Iterator[None]:
        is_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
        before = {number: signal.signal(number, self._receive) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _receive(self, number: int, frame: object) -> None:
        self._received = number
