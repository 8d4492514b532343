"""Distances to lines and polygons, and what lies inside them."""

from itertools import pairwise

import numpy as np


def distance_to_segment(points: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    along = end - start
    fraction = np.clip((points - start) @ along / max(along @ along, 1e-300), 0, 1)
    return np.linalg.norm(points - start - fraction[:, None] * along, axis=1)


def cross(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]


def is_inside(points: np.ndarray, polygon: np.ndarray) -> np.ndarray:
    """By the number of edges that a ray to the right crosses."""
    inside = np.zeros(len(points), dtype=bool)
    for (x0, y0), (x1, y1) in zip(polygon, np.roll(polygon, -1, axis=0), strict=True):
        if y0 != y1:
            x, y = points.T
            inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return inside


def signed_area(polygon: np.ndarray) -> float:
    x, y = polygon.T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def is_closed(path: np.ndarray) -> bool:
    return len(path) > 3 and bool((path[0] == path[-1]).all())


def distance_to_path(points: np.ndarray, path: np.ndarray) -> np.ndarray:
    """The distance to a point or a polyline. A closed one counts with its inside."""
    segments = pairwise([path[0], *path])
    distance = np.min([distance_to_segment(points, *segment) for segment in segments], axis=0)
    return np.where(is_inside(points, path), 0.0, distance) if is_closed(path) else distance


def distance_to_polygon(points: np.ndarray, polygon: np.ndarray) -> np.ndarray:
    return distance_to_path(points, np.vstack([polygon, polygon[:1]]))
