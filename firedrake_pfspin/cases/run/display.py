"""What a run prints: a progress bar on a terminal, and plain lines anywhere else."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

from mpi4py import MPI
from tqdm import tqdm

from firedrake_pfspin._backend.printing import print_line
from firedrake_pfspin._backend.progress import INTERVAL, progress
from firedrake_pfspin.cases.schema.history import load_word

T = TypeVar("T")


class Display:
    def __init__(self, comm: MPI.Comm, quiet: bool = False) -> None:
        self._is_root = comm.rank == 0
        self._speaks = self._is_root and not quiet
        self._bar: tqdm | None = None

    def say(self, text: str) -> None:
        if self._speaks:
            print_line(text)

    def warn(self, text: str) -> None:
        if self._is_root:
            print_line(f"Warning: {text}", sys.stderr)

    def while_solving(self, steps: Iterator[T], state: Callable[[], str]) -> Iterator[T]:
        """A crack that runs within one step can take most of a run's time."""
        while True:
            with progress("Solving", self._speaks, state, INTERVAL):
                row = next(steps, None)
            if row is None:
                return
            yield row

    def step(self, row: Mapping[str, float], position: float, total: int) -> None:
        state = f"{load_word(row)} {row['load']:.5g}  reaction {row['reaction']:.5g}"
        # Open MPI gives a rank a terminal as its standard output, also when that goes to a log.
        if not (self._speaks and sys.stdout.isatty() and sys.stderr.isatty()):
            effort = f"{row['iterations']} iterations  {row['seconds']:.2f} s"
            self.say(f"step {row['step']} ({position / total:.0%})  {state}  {effort}")
            return
        if self._bar is None:
            self._bar = tqdm(total=total, initial=int(position), unit="step", dynamic_ncols=True)
        self._bar.set_postfix_str(state, refresh=False)
        self._bar.update(int(position) - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def as_markdown(table: Sequence[Mapping[str, object]]) -> str:
    """Rows that may lack some of the columns."""
    columns = list(dict.fromkeys(column for row in table for column in row))
    lines = [columns, *([str(row.get(column, "")) for column in columns] for row in table)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
