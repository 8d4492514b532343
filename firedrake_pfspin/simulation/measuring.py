"""Peak memory, and whether two runs agree."""

import ctypes
import gc
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from firedrake.petsc import PETSc
from mpi4py import MPI

Rows = Sequence[Mapping[str, float]]

PEAK_TOLERANCE = 0.01
ENERGY_TOLERANCE = 0.04


def reset_peak_memory(comm: MPI.Comm) -> float:
    """Measure the peak from here on. Returns the megabytes that are in use already."""
    gc.collect()
    PETSc.garbage_cleanup(comm)
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    return memory_megabytes(comm, peak=False)


def memory_megabytes(comm: MPI.Comm, peak: bool = True) -> float:
    """The resident memory of all ranks; NaN where there is no Linux /proc."""
    kilobytes = math.nan
    with suppress(OSError):
        status = Path("/proc/self/status").read_text()
        kilobytes = float(re.findall(rf"{'VmHWM' if peak else 'VmRSS'}:\s*(\d+)", status)[0])
    return comm.allreduce(kilobytes) * 1024 / 1e6


def total(rows: Rows, column: str) -> float:
    return sum(row[column] for row in rows)


def peak_force(rows: Rows) -> float:
    return max(abs(row["reaction"]) for row in rows)


def final_energy(rows: Rows) -> float:
    return rows[-1]["elastic_energy"] + rows[-1]["fracture_energy"]


@dataclass(frozen=True)
class Agreement:
    """Relative gaps to a reference run, and the steps whose residual is above the tolerance."""

    peak_gap: float
    energy_gap: float
    unconverged_steps: int

    def __bool__(self) -> bool:
        is_close = abs(self.peak_gap) <= PEAK_TOLERANCE and abs(self.energy_gap) <= ENERGY_TOLERANCE
        return is_close and not self.unconverged_steps

    def __str__(self) -> str:
        loose = (
            f", {self.unconverged_steps} steps above tolerance" if self.unconverged_steps else ""
        )
        gaps = f"peak {self.peak_gap:+.2%}, energy {self.energy_gap:+.2%}"
        return f"{'yes' if self else 'NO'} ({gaps}{loose})"


def residual_tolerances(options: Mapping[str, Any]) -> tuple[float, float]:
    """A solver that has no ``snes_atol`` ends on its scaled residual, at any plain one."""
    return float(options.get("snes_atol", math.inf)), float(options["snes_rtol"])


def agreement(rows: Rows, reference: Rows, atol: float = 1e-7, rtol: float = 1e-6) -> Agreement:
    def gap(value: float, expected: float) -> float:
        return value / expected - 1 if expected else math.inf if value else 0.0

    return Agreement(
        gap(peak_force(rows), peak_force(reference)),
        gap(final_energy(rows), final_energy(reference)),
        sum(not row["residual"] <= max(atol, rtol * row["initial_residual"]) for row in rows),
    )


def as_markdown(table: Sequence[Mapping[str, object]]) -> str:
    """Rows that may lack some of the columns."""
    columns = list(dict.fromkeys(column for row in table for column in row))
    lines = [columns, *([str(row.get(column, "")) for column in columns] for row in table)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
