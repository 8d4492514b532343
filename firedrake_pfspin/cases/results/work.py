"""The work of the loads, and what the jumps lose of it."""

from collections.abc import Mapping, Sequence

import numpy as np

Rows = Sequence[Mapping[str, float]]


def work_between(before: np.ndarray, after: np.ndarray) -> float:
    """By the trapezoidal rule, from a row of a force and its displacement for each load."""
    (old_forces, old_places), (forces, places) = before.T, after.T
    return float((old_forces + forces) / 2 @ (places - old_places))


def work_of_reactions(rows: Rows) -> list[float]:
    """For the rows of a run whose only loads are displacements in proportion to the load."""
    pairs = np.array([[[0, 0]], *([[row["reaction"], row["load"]]] for row in rows)])
    return np.cumsum([*map(work_between, pairs, pairs[1:])]).tolist()


def lost_share(rows: Rows, energy_at_rest: float = 0.0) -> float:
    """The share of the work that is neither stored nor dissipated in the last row."""
    last, most = rows[-1], max(row["work"] for row in rows)
    lost = last["work"] + energy_at_rest - last["elastic_energy"] - last["fracture_energy"]
    return lost / most if most > 0 else 0.0
