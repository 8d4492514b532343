"""The plane geometry of an outline with holes and slits, and of its refined zones."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.generation.slits import Cut
from firedrake_pfspin.meshes.geometry.input_checks import Points, require_points, require_positive
from firedrake_pfspin.meshes.geometry.polygons import (
    cross,
    distance_to_path,
    distance_to_polygon,
    distance_to_segment,
    is_closed,
    is_inside,
    signed_area,
)

#: Of the unit square, anticlockwise.
CORNERS = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
_Corner = tuple[int, int]


@dataclass(frozen=True)
class Hole:
    centre: tuple[float, ...]
    radius: float

    def __post_init__(self) -> None:
        require_points("centre", (self.centre,), 1, (2,))
        require_positive(self, "radius")


@dataclass(frozen=True)
class Refinement:
    """Within `margin` length scales of a path, `resolution` cells for each length scale."""

    points: Points
    margin: float = 3.0
    resolution: float = 2.0
    structured: bool = False

    def __post_init__(self) -> None:
        require_points("points", self.points, 1, (2,))
        require_positive(self, "margin", "resolution")


@dataclass(frozen=True)
class Outline:
    """A polygon with round holes and slits."""

    corners: Points
    holes: tuple[Hole, ...] = ()
    cuts: tuple[Cut, ...] = ()

    @cached_property
    def polygon(self) -> np.ndarray:
        corners = np.array(self.corners, float)
        return corners[:-1] if (corners[0] == corners[-1]).all() else corners

    @cached_property
    def slits(self) -> list[np.ndarray]:
        """The polygon of each cut."""
        uncut = Outline(self.corners, self.holes)
        return [cut.polygon(lambda points: clearance(points, uncut)) for cut in self.cuts]


@dataclass(frozen=True)
class Zone:
    """All within `margin` of a path, on a lattice of squares that starts at its first point."""

    path: np.ndarray
    margin: float
    size: float

    def area(self) -> float:
        length = np.linalg.norm(np.diff(self.path, axis=0), axis=1).sum()
        inside = abs(signed_area(self.path)) * is_closed(self.path)
        return float(inside + 2 * self.margin * (length + 2 * self.margin))

    def position(self, places: np.ndarray) -> np.ndarray:
        return self.path[0] + self.size * places

    def squares(self) -> np.ndarray:
        """The column and the row of each square whose centre is in the zone."""
        offsets = self.path - self.path[0]
        low = np.floor((offsets.min(axis=0) - self.margin) / self.size).astype(int)
        high = np.ceil((offsets.max(axis=0) + self.margin) / self.size).astype(int)
        columns, squares = np.arange(low[0], high[0]), []
        for j in range(low[1], high[1]):
            row = np.column_stack([columns, np.full_like(columns, j)])
            squares.append(
                row[distance_to_path(self.position(row + 0.5), self.path) <= self.margin]
            )
        return np.concatenate(squares)


def fence_around(squares: np.ndarray) -> Iterator[tuple[_Corner, _Corner]]:
    """The sides that belong to one square only, with that square on their left."""
    present = set(map(tuple, squares.tolist()))
    for i, j in squares.tolist():
        sides = pairwise([(i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1), (i, j)])
        neighbours = [(i, j - 1), (i + 1, j), (i, j + 1), (i - 1, j)]
        yield from (side for side, n in zip(sides, neighbours, strict=True) if n not in present)


def clearance(points: np.ndarray, outline: Outline) -> np.ndarray:
    """The distance to the boundary, which is not positive outside of the specimen."""
    to_holes = [
        np.linalg.norm(points - hole.centre, axis=1) - hole.radius for hole in outline.holes
    ]
    to_slits = [distance_to_polygon(points, slit) for slit in outline.slits]
    return np.min([_inner_distance(points, outline.polygon), *to_holes, *to_slits], axis=0)


def _inner_distance(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    distances = [distance_to_segment(points, *edge) for edge in pairwise([*corners, corners[0]])]
    return np.min(distances, axis=0) * is_inside(points, corners)


def require_simple(outline: Outline) -> None:
    """Netgen does not return from a boundary that touches itself."""
    corners = outline.polygon
    gap = 1e-7 * np.ptp(corners, axis=0).max()
    if edge := _edge_that_touches(corners, gap):
        raise InputError(
            f"The outline crosses or touches itself at its edge from {edge[0]} to {edge[1]}. "
            "Give a notch a small opening."
        )
    if len(corners) < 3:
        raise InputError("The outline needs three different points.")
    for hole in outline.holes:
        if _inner_distance(np.array([hole.centre]), corners)[0] <= hole.radius + gap:
            raise InputError(f"The hole at {list(hole.centre)} is not wholly inside the outline.")
    for one, other in combinations(outline.holes, 2):
        if math.dist(one.centre, other.centre) <= one.radius + other.radius + gap:
            raise InputError(f"The holes at {list(one.centre)} and {list(other.centre)} overlap.")
    for i, (cut, slit) in enumerate(zip(outline.cuts, outline.slits, strict=True), 1):
        if cut.width < 100 * gap:
            raise InputError(f"mesh.cut[{i}] is too narrow to mesh. Make it {100 * gap:.2g} wide.")
        if _edge_that_touches(slit, gap):
            raise InputError(
                f"mesh.cut[{i}] runs into itself. Make it narrower, or divide it into two cuts."
            )


def _edge_that_touches(corners: np.ndarray, gap: float) -> list[list[float]] | None:
    starts, ends = corners, np.roll(corners, -1, axis=0)
    for i, (start, end) in enumerate(zip(starts, ends, strict=True)):
        others = np.delete(corners, [i, (i + 1) % len(corners)], axis=0)
        crosses = (_turn(start, end, starts) * _turn(start, end, ends) < -(gap**4)) & (
            _turn(starts, ends, start) * _turn(starts, ends, end) < -(gap**4)
        )
        if crosses.any() or not distance_to_segment(others, start, end).min(initial=math.inf) > gap:
            return [start.tolist(), end.tolist()]
    return None


def _turn(start: np.ndarray, end: np.ndarray, point: np.ndarray) -> np.ndarray:
    return cross(end - start, point - start)
