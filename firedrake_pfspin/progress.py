"""Saying what a long task is doing."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: The seconds before the first line, and between lines.
PATIENCE, INTERVAL = 3.0, 10.0


@contextmanager
def progress(task: str, speaks: bool = True) -> Iterator[Callable[[str], None]]:
    """Prints on the standard error if the task lasts. It gives a function to say how far it is.

    The lines come from a thread, since the time may go by in another library.
    """
    start, is_done, states = time.monotonic(), threading.Event(), [task]

    def tell() -> None:
        wait = PATIENCE
        while not is_done.wait(wait):
            print(f"{states[-1]} ({time.monotonic() - start:.0f} s)", file=sys.stderr, flush=True)
            wait = INTERVAL

    if speaks:
        threading.Thread(target=tell, daemon=True).start()
    try:
        yield lambda state: states.append(f"{task}: {state}")
    finally:
        is_done.set()
