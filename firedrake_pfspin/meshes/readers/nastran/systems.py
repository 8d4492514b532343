"""Coordinate systems, which may be defined in each other and in any order."""

from collections.abc import Callable

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.readers.nastran.cards import real

_DEEPEST = 100


class Systems:
    """`grid_point` gives the system and the coordinates of the one with a label."""

    def __init__(self, grid_point: Callable[[int], tuple[int, np.ndarray]]) -> None:
        self._grid_point = grid_point
        self._cards: dict[int, tuple[str, list[str]]] = {}
        self._frames: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._pending: set[int] = set()

    def define(self, name: str, fields: list[str]) -> None:
        """CORD2 has three points in another system. CORD1 has three grid points, up to twice."""
        for own in [fields] if name[4] == "2" else [fields[:4], fields[4:8]]:
            if own[0]:
                self._cards[int(own[0])] = name, own[1:]

    def to_basic(self, system: int, points: np.ndarray) -> np.ndarray:
        if not system:
            return points
        origin, axes = self._frame(system)
        return origin + _rectangular(self._cards[system][0][-1], points) @ axes

    def _frame(self, system: int) -> tuple[np.ndarray, np.ndarray]:
        if system not in self._cards:
            raise InputError(
                f"The coordinate system {system} is used, but no CORD1 or CORD2 card defines it."
            )
        if system not in self._frames:
            if system in self._pending or len(self._pending) > _DEEPEST:
                raise InputError(f"The coordinate system {system} is defined in itself.")
            self._pending.add(system)
            origin, on_z, in_xz = self._defining_points(*self._cards[system])
            self._pending.remove(system)
            y = np.cross(on_z - origin, in_xz - origin)
            axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
            if not y.any():
                raise InputError(f"The points of the coordinate system {system} are on one line.")
            self._frames[system] = origin, axes / np.linalg.norm(axes, axis=1, keepdims=True)
        return self._frames[system]

    def _defining_points(self, name: str, fields: list[str]) -> np.ndarray:
        if name[4] == "1":
            return np.array([self.to_basic(*self._grid_point(int(label))) for label in fields])
        values = [real(field) for field in (fields + [""] * 10)[1:10]]
        return self.to_basic(int(fields[0] or 0), np.reshape(values, (3, 3)))


def _rectangular(kind: str, points: np.ndarray) -> np.ndarray:
    """From (r, θ, z) for the kind C, and from (r, θ, φ) for S. Angles are in degrees."""
    if kind == "R":
        return points
    radius, second, third = points.T
    height, turn = third, np.radians(second)
    if kind == "S":
        radius, height, turn = radius * np.sin(turn), radius * np.cos(turn), np.radians(third)
    return np.stack([radius * np.cos(turn), radius * np.sin(turn), height], axis=-1)
