"""Lines that continue an outline's notches, for a mesh to have edges along.

A crack that opens a notch runs straight on. Across the rows of cells it would be jagged, and
interlock under the spectral split. Bisection keeps a mesh's lines, but makes no new long ones.
"""

from collections.abc import Sequence

import numpy as np

from firedrake_pfspin.meshes.generation.outline import Hole
from firedrake_pfspin.meshes.geometry.polygons import distance_to_segment, signed_area

#: A notch opens by less than the angle with this cosine.
_WIDEST = 0.45


def notch_lines(corners: np.ndarray, holes: Sequence[Hole], size: float) -> list[np.ndarray]:
    """The ends of each. It reaches the far side, or stops half of `size` from an obstacle."""
    lines: list[np.ndarray] = []
    for index, tip in enumerate(corners):
        neighbours = [index - 1, (index + 1) % len(corners)]
        one, other = (_unit(tip - corner) for corner in corners[neighbours])
        if one @ other < _WIDEST or _cross(one, other) * signed_area(corners) < 0:
            continue
        end = _far_side(corners, index, _unit(one + other))
        path = np.linspace(tip, end, int(4 * np.linalg.norm(end - tip) / size) + 2)
        others = np.delete(corners, [index, *neighbours], axis=0)
        gaps = [np.linalg.norm(path - point, axis=1) for point in others if (point != end).any()]
        gaps += [np.linalg.norm(path - hole.centre, axis=1) - hole.radius for hole in holes]
        gaps += [distance_to_segment(path, *line) for line in lines]
        path = path[
            np.logical_and.accumulate(np.min([*gaps, np.full(len(path), size)], 0) > size / 2)
        ]
        if len(path) > 4:
            lines.append(path[[0, -1]])
    return lines


def _far_side(corners: np.ndarray, index: int, heading: np.ndarray) -> np.ndarray:
    """Where a ray from a corner leaves the outline. That is a corner if it nearly is."""
    sides, offsets = np.roll(corners, -1, axis=0) - corners, corners - corners[index]
    with np.errstate(divide="ignore", invalid="ignore"):
        reach, share = (_cross(offsets, way) / _cross(heading, sides) for way in (sides, heading))
    is_hit = (reach > 0) & (np.abs(share - 0.5) < 0.5 + 1e-9)
    is_hit[[index - 1, index]] = False
    end = corners[index] + reach[is_hit].min() * heading
    gaps = np.linalg.norm(corners - end, axis=1)
    return corners[gaps.argmin()] if gaps.min() < 1e-6 * reach[is_hit].min() else end


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def _cross(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]
