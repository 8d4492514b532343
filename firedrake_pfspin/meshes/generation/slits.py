"""The shape of a slit that is cut along a path."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.geometry.input_checks import Points, require_points, require_positive

#: An end at the boundary is lengthened by at most this many widths.
_MOST_OVERRUN = 10


@dataclass(frozen=True)
class Cut:
    """A slit with square ends, whose middle follows the `points`."""

    points: Points
    width: float

    def __post_init__(self) -> None:
        require_points("points", self.points, 2, (2,))
        require_positive(self, "width")
        steps = np.diff(self.points, axis=0)
        if not np.linalg.norm(steps, axis=1).all():
            raise InputError("A slit's path must not repeat a point.")
        if (np.sum(self.headings[1:] * self.headings[:-1], axis=1) < -0.9).any():
            raise InputError("The slit turns back on itself. Give each branch a cut of its own.")

    @property
    def headings(self) -> np.ndarray:
        steps = np.diff(self.points, axis=0)
        return steps / np.linalg.norm(steps, axis=1, keepdims=True)

    @property
    def ends(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each one's point, and the direction that leads out of the slit there."""
        first, last = np.array([self.points[0], self.points[-1]], float)
        return [(first, -self.headings[0]), (last, self.headings[-1])]

    def polygon(self, depth: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """`depth` is how far points are inside the body. An end that reaches the boundary goes on
        through it, or else a slanted slit would leave a sliver there."""
        normals = self.headings @ [[0, 1], [-1, 0]]
        before, after = np.vstack([normals[:1], normals]), np.vstack([normals, normals[-1:]])
        mitres = (before + after) / (1 + np.sum(before * after, axis=1, keepdims=True))
        path, offsets = np.array(self.points, float), self.width / 2 * mitres
        for index, (end, outwards) in zip((0, -1), self.ends, strict=True):
            if depth(end[None])[0] < self.width / 2:
                for trial in end + self.width * np.arange(1, _MOST_OVERRUN + 1)[:, None] * outwards:
                    if depth(trial + np.outer((-1, 0, 1), offsets[index])).max() <= 0:
                        path[index] = trial
                        break
        return np.vstack([path - offsets, (path + offsets)[::-1]])
