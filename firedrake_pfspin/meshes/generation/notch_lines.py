"""Lines that continue an outline's notches, for a mesh to have edges along.

A crack that opens a notch runs straight on. Across the rows of cells it would be jagged, and
interlock under the spectral split. Bisection keeps a mesh's lines, but makes no new long ones.
"""

from collections.abc import Iterator

import numpy as np

from firedrake_pfspin.meshes.generation.outline import Outline, clearance
from firedrake_pfspin.meshes.geometry.polygons import (
    cross,
    distance_to_polygon,
    distance_to_segment,
    signed_area,
)

#: A notch opens by less than the angle with this cosine.
_WIDEST = 0.45


def notch_lines(outline: Outline, size: float) -> list[np.ndarray]:
    """The ends of each. It reaches the far side, or stops half of `size` from an obstacle."""
    lines: list[np.ndarray] = []
    for tip, heading, corners, own_slit in _tips(outline):
        end = _far_side(outline.polygon, tip, heading)
        path = np.linspace(tip, end, int(4 * np.linalg.norm(end - tip) / size) + 2)
        gaps = [np.linalg.norm(path - point, axis=1) for point in corners if (point != end).any()]
        gaps += [np.linalg.norm(path - hole.centre, axis=1) - hole.radius for hole in outline.holes]
        gaps += [distance_to_segment(path, *line) for line in lines]
        is_at_tip = np.linalg.norm(path - tip, axis=1) < size
        gaps += [
            distance_to_polygon(path, slit) + size * is_at_tip * (slit is own_slit)
            for slit in outline.slits
        ]
        path = path[
            np.logical_and.accumulate(np.min([*gaps, np.full(len(path), size)], 0) > size / 2)
        ]
        if len(path) > 4:
            lines.append(path[[0, -1]])
    return lines


def _tips(outline: Outline) -> Iterator[tuple]:
    """Each one's point and heading, the corners that are not its notch's, and its slit."""
    corners = outline.polygon
    for index, tip in enumerate(corners):
        neighbours = [index - 1, (index + 1) % len(corners)]
        one, other = (_unit(tip - corner) for corner in corners[neighbours])
        if one @ other >= _WIDEST and cross(one, other) * signed_area(corners) >= 0:
            yield tip, _unit(one + other), np.delete(corners, [index, *neighbours], axis=0), None
    for cut, slit in zip(outline.cuts, outline.slits, strict=True):
        for tip, heading in cut.ends:
            if clearance(np.array([tip + cut.width * heading]), outline)[0] > 0.99 * cut.width:
                yield tip, heading, corners, slit


def _far_side(corners: np.ndarray, start: np.ndarray, heading: np.ndarray) -> np.ndarray:
    """Where a ray leaves the outline. That is a corner if it nearly is."""
    sides, offsets = np.roll(corners, -1, axis=0) - corners, corners - start
    with np.errstate(divide="ignore", invalid="ignore"):
        reach, share = (cross(offsets, way) / cross(heading, sides) for way in (sides, heading))
    nearest = reach[(reach > 0) & (np.abs(share - 0.5) < 0.5 + 1e-9)].min()
    gaps = np.linalg.norm(corners - (end := start + nearest * heading), axis=1)
    return corners[gaps.argmin()] if gaps.min() < 1e-6 * nearest else end


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)
