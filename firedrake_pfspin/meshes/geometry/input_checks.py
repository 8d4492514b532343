"""Checks on the sizes and points that describe a geometry."""

from firedrake_pfspin.errors import InputError

Points = tuple[tuple[float, ...], ...]


def require_positive(record: object, *names: str) -> None:
    for name in names:
        value = getattr(record, name)
        if value is not None and not value > 0:
            raise InputError(f"{name} must be above 0, not {value}.")


def require_points(name: str, points: Points, least: int, dimensions: tuple[int, ...]) -> None:
    if len(points) < least:
        raise InputError(f"{name} needs at least {least} points, such as [[0, 0], [1, 0]].")
    for point in points:
        if len(point) not in dimensions or len(point) != len(points[0]):
            raise InputError(
                f"{name} has the point {list(point)}, with a wrong number of coordinates. "
                "Is there a decimal comma?"
            )
