"""Bounds on the unknowns, and the entries that they hold."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc

VectorBounds = tuple[PETSc.Vec, PETSc.Vec]
#: An entry is at its bound up to round-off. If it counted as free, no step could be short enough
#: to stop at the bound, and a solve would stall.
_AT_BOUND = 1e-12


class Bounds(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray

    def part(self, entries: slice | np.ndarray) -> "Bounds":
        return Bounds(self.lower[entries], self.upper[entries])

    def hold(self, x: np.ndarray, forces: np.ndarray) -> np.ndarray:
        """Which entries the forces push against a bound."""
        margin = _AT_BOUND * np.abs(x)
        is_low, is_high = x - self.lower <= margin, self.upper - x <= margin
        return (is_low & (forces >= 0)) | (is_high & (forces <= 0))

    def are_finite(self) -> np.ndarray:
        return (self.lower > PETSc.NINFINITY) | (self.upper < PETSc.INFINITY)


#: For each solution, its values and bounds after its last solve, in the order of its space.
#: Once a script has raised a bound to the solution, only these tell where the damage has grown.
last_solves: WeakKeyDictionary[Function, tuple[np.ndarray, Bounds]] = WeakKeyDictionary()


def variable_bounds(snes: PETSc.SNES) -> VectorBounds | None:
    try:
        return snes.getVariableBounds()
    except PETSc.Error:  # PETSc has no other way to say that there are none
        return None
