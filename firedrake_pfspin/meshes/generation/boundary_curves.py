"""The lines and arcs that bound an outline, once its slits have been cut out."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.generation.outline import Hole, Outline, clearance, require_simple
from firedrake_pfspin.meshes.geometry.polygons import cross, distance_to_segment

_Point = tuple[float, ...]


class Curve(NamedTuple):
    """A line has two `points`. An arc has a third between them, where its tangents meet."""

    points: tuple[_Point, ...]
    name: int | str
    has_body_on_left: bool


def boundary_curves(outline: Outline, stops: np.ndarray) -> tuple[list[Curve], dict[str, Hole]]:
    """The curves, and by name the holes that are still whole. A line is divided at the `stops`."""
    require_simple(outline)
    tolerance = 1e-9 * np.ptp(outline.polygon, axis=0).max()
    lines: list[tuple[int | str, np.ndarray]] = [*enumerate(_sides(outline.polygon), 1)]
    lines += [(f"cut {i}", s) for i, slit in enumerate(outline.slits, 1) for s in _sides(slit)]
    points = _meeting_points([line for _, line in lines], outline, stops, tolerance)

    # Each piece is wholly on the boundary or not at all, so a point on either side tells which.
    pieces: list[tuple] = []
    whole = {}
    for name, (start, end) in lines:
        on_line = points[distance_to_segment(points, start, end) < tolerance]
        left = (end - start) @ [[0, 1], [-1, 0]] / math.dist(start, end)
        ordered = sorted(map(tuple, on_line), key=partial(math.dist, start))
        pieces += [(name, ends, np.mean(ends, axis=0), left) for ends in pairwise(ordered)]
    for i, hole in enumerate(outline.holes, 1):
        gaps = np.linalg.norm(points - hole.centre, axis=1) - hole.radius
        if len(on_rim := points[np.abs(gaps) < tolerance]):
            pieces += [(f"hole {i}", *arc) for arc in _arcs(hole, on_rim)]
        elif clearance(np.add([hole.centre], (hole.radius + 10 * tolerance, 0)), outline)[0] > 0:
            whole[f"hole {i}"] = hole
    curves: dict[frozenset[_Point], Curve] = {}
    for name, controls, middle, left in pieces:
        sides = clearance(middle + np.outer((10, -10), tolerance * left), outline) > 0
        if sides[0] != sides[1]:
            curves.setdefault(frozenset(controls), Curve(controls, name, bool(sides[0])))
    _require_sound([*curves.values()], outline)
    return [*curves.values()], whole


def _sides(polygon: np.ndarray) -> np.ndarray:
    return np.stack([polygon, np.roll(polygon, -1, axis=0)], axis=1)


def _meeting_points(
    lines: list[np.ndarray], outline: Outline, stops: np.ndarray, tolerance: float
) -> np.ndarray:
    """The corners, the stops, and where a slit crosses anything. Each is there once."""
    starts, ways = np.array([(start, end - start) for start, end in lines]).transpose(1, 0, 2)
    found = [*starts[(first := len(outline.polygon)) :], *stops]
    for start, way in zip(starts[first:], ways[first:], strict=True):
        with np.errstate(divide="ignore", invalid="ignore"):
            own, other = (cross(starts - start, each) / cross(way, ways) for each in (ways, way))
        shares = [*own[np.abs(other - 0.5) <= 0.5]]
        for hole in outline.holes:
            arm = start - hole.centre
            roots = np.roots([way @ way, 2 * way @ arm, arm @ arm - hole.radius**2])
            shares += [*roots[np.isreal(roots)].real]
        found += [start + share * way for share in shares if 0 <= share <= 1]
    points = starts[:first]
    for point in found:
        if np.linalg.norm(points - point, axis=1).min() > tolerance:
            points = np.vstack([points, point])
    return points


def _arcs(hole: Hole, on_rim: np.ndarray) -> Iterator[tuple]:
    """Each one's points, its middle, and the direction to its left there."""

    def towards(angle: float) -> np.ndarray:
        return np.array([math.cos(angle), math.sin(angle)])

    marks = sorted((math.atan2(*(point - hole.centre)[::-1]), tuple(point)) for point in on_rim)
    for (first, start), (last, end) in pairwise([*marks, (marks[0][0] + math.tau, marks[0][1])]):
        angles = np.linspace(first, last, math.ceil((last - first) / (math.tau / 4)) + 1)
        between = [tuple(hole.centre + hole.radius * towards(angle)) for angle in angles[1:-1]]
        half = (angles[1] - first) / 2
        for angle, (one, other) in zip(angles, pairwise([start, *between, end]), strict=False):
            arm = hole.radius * towards(angle + half)
            corner = tuple(hole.centre + arm / math.cos(half))
            yield (one, corner, other), hole.centre + arm, -arm / hole.radius


def _require_sound(curves: list[Curve], outline: Outline) -> None:
    names = {curve.name for curve in curves}
    for i, cut in enumerate(outline.cuts, 1):
        if f"cut {i}" not in names:
            raise InputError(
                f"mesh.cut[{i}], from {list(cut.points[0])} to {list(cut.points[-1])}, lies "
                "outside the body."
            )
    uses = Counter(point for curve in curves for point in (curve.points[0], curve.points[-1]))
    for point in (point for point, count in uses.items() if count != 2):
        raise InputError(
            f"A slit just touches the boundary at {np.round(point, 9).tolist()}. Let it cross, or "
            "keep it clear."
        )
