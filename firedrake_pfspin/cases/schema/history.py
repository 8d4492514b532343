"""The columns of history.csv. Rows are read and written by their names."""

import math
from collections.abc import Mapping, Sequence

COLUMNS = (
    "step",
    "load",
    "reaction",
    "elastic_energy",
    "fracture_energy",
    "iterations",
    "seconds",
    "linear_iterations",
    "displacement_iterations",
    "displacement_linear_iterations",
    "phase_field_iterations",
    "phase_field_linear_iterations",
    "initial_residual",
    "residual",
    "unknowns",
    "work",
)
#: A run with inertia has these as well, and its load is the time.
IN_TIME = ("kinetic_energy", "tip_speed", "time_steps")
#: No probe may have one of these names.
RESERVED = (*COLUMNS, "smallest_eigenvalue")


def is_in_time(row: Mapping[str, float]) -> bool:
    return all(column in row for column in IN_TIME)


def load_word(row: Mapping[str, float]) -> str:
    return "time" if is_in_time(row) else "load"


def total_energy(row: Mapping[str, float]) -> float:
    kinetic = row["kinetic_energy"] if is_in_time(row) else 0.0
    return row["elastic_energy"] + row["fracture_energy"] + kinetic


def completed(row: Mapping[str, float], further: Sequence[str]) -> dict[str, float]:
    """The row in the order of the columns. One that an earlier release stored may lack some."""
    return {column: row.get(column, math.nan) for column in (*COLUMNS, *further)}
