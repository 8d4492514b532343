"""Saying what a long task is doing."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from firedrake_pfspin._backend.printing import print_line

#: The seconds before the first line, and between lines.
PATIENCE, INTERVAL = 3.0, 10.0


@contextmanager
def progress(
    task: str, speaks: bool = True, state: Callable[[], str] = str, patience: float | None = None
) -> Iterator[None]:
    """Prints on the standard error if the task lasts, with the `state` that it has reached.

    The lines come from a thread, since the time may go by in another library.
    """
    start, is_done = time.monotonic(), threading.Event()

    def tell() -> None:
        wait = PATIENCE if patience is None else patience
        while not is_done.wait(wait):
            line = ": ".join(filter(None, (task, state())))
            print_line(f"{line} ({time.monotonic() - start:.0f} s)", sys.stderr)
            wait = INTERVAL

    if speaks:
        threading.Thread(target=tell, daemon=True).start()
    try:
        yield
    finally:
        is_done.set()
