"""Lines of text that stay whole under ``mpiexec``."""

import sys
from typing import TextIO

from tqdm import tqdm


def print_line(text: str, stream: TextIO | None = None) -> None:
    """Prints at once, above any progress bar, and in one write.

    Under ``python -u``, `print` sends the newline apart from the text. Open MPI 5 holds such a
    text back, and joins it to the rank's next output, even if that is on the other stream.
    """
    stream = stream or sys.stdout
    with tqdm.external_write_mode(stream):
        stream.write(f"{text}\n")
        stream.flush()
