"""The figures of a history, and whether two runs agree."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from firedrake_pfspin.cases.schema.history import total_energy

Rows = Sequence[Mapping[str, float]]

PEAK_TOLERANCE = 0.01
ENERGY_TOLERANCE = 0.04


def total(rows: Rows, column: str) -> float:
    return sum(row[column] for row in rows)


def peak_force(rows: Rows) -> float:
    return max(abs(row["reaction"]) for row in rows)


def final_energy(rows: Rows) -> float:
    return total_energy(rows[-1])


def imbalance(rows: Rows) -> float:
    """The largest gap of the energy to the work, as a share of it. No crack is there at first."""
    return max(abs(final_energy([row]) / row["work"] - 1) for row in rows)


def drift(rows: Rows, energy_at_rest: float = 0.0) -> float:
    """The largest gap between the energy that was gained and the work, with its sign, as a share
    of the largest of them."""
    gains, works = np.array([(total_energy(row) - energy_at_rest, row["work"]) for row in rows]).T
    gaps, most = gains - works, max(gains.max(), works.max())
    return float(gaps[np.abs(gaps).argmax()] / most) if most > 0 else 0.0


def path_distance(rows: Rows, others: Rows) -> float:
    """Between two force curves at equal fracture energies, as a share of the peaks."""
    ours, theirs = (
        np.array([[row["fracture_energy"], row["load"], row["reaction"]] for row in each])
        for each in (rows, others)
    )
    shared = ours[ours[:, 0] <= theirs[-1, 0]]
    gaps = [np.interp(shared[:, 0], theirs[:, 0], theirs[:, i]) - shared[:, i] for i in (1, 2)]
    return float((np.abs(gaps).max(axis=1) / np.abs(ours[:, 1:]).max(axis=0)).max())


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
