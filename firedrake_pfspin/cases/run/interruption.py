"""Stopping a run in good order, on a signal or at a time limit."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from mpi4py import MPI

from firedrake_pfspin._backend.signals import sigterm_held
from firedrake_pfspin.errors import PfspinError

_STOPPING = (signal.SIGINT, signal.SIGTERM)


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
        self._heard: set[signal.Signals] = set()

    def __call__(self) -> bool:
        for number in self._heard & signal.sigpending():
            self._received = signal.sigwait([number])
        cause = self._received or int(time.monotonic() > self._deadline)
        cause = self._comm.allreduce(cause, MPI.MAX)
        self.signal_number = cause if cause > 1 else 0
        return cause > 0

    @contextmanager
    def listening(self) -> Iterator[None]:
        """The signals are blocked and asked for, so that no library's handler can take one.

        A compiler that Firedrake starts inherits that, and survives a signal to the whole job.
        """
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before = {number: signal.signal(number, self._receive) for number in _STOPPING}
        with ExitStack() as stack:
            stack.enter_context(sigterm_held(self._comm))
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPPING)
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
            for number, handler in before.items():
                stack.callback(
                    signal.signal, number, signal.SIG_DFL if handler is None else handler
                )
            self._heard = set(_STOPPING)
            stack.callback(self._heard.clear)
            yield

    def _receive(self, number: int, frame: object) -> None:
        self._received = number
