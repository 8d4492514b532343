"""Where a deck puts its nodes: coordinates, local systems, and the placing of an instance."""

import io
import re
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.readers.abaqus.cards import Card
from firedrake_pfspin.meshes.readers.parsing import numbers, whole


class Frame(NamedTuple):
    """An origin, and the three axes as rows."""

    origin: np.ndarray = np.zeros(3)
    axes: np.ndarray = np.eye(3)

    def place(self, points: np.ndarray) -> np.ndarray:
        return self.origin + points @ self.axes


def nodes_of(card: Card) -> tuple[np.ndarray, np.ndarray]:
    """The labels and the Cartesian positions under *Node."""
    text = card.text.strip()
    # Where blanks follow the commas between fields, one without them is within a number.
    if ", " in text and "." not in text and (comma := re.search(r", +(-?\d+,\d+)", text)):
        raise InputError(f"{comma[1]} has a decimal comma. Save with decimal points.")
    table = np.empty((0, 4))
    try:
        if text:
            table = np.loadtxt(io.StringIO(text), delimiter=",", comments=None, ndmin=2)
    except ValueError:
        table = table[:, :0]
    if table.shape[1] not in (3, 4):
        table = np.array([_node(row) for row in card.rows]).reshape(-1, 4)
    points = np.pad(table[:, 1:], ((0, 0), (0, 4 - table.shape[1])))
    system = card.parameters.get("system", "R").upper()
    if system == "C":
        radius, angle = points[:, 0], np.radians(points[:, 1])
        points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), points[:, 2]])
    elif system not in ("R", "RC"):
        raise InputError(f"*{card.title}, SYSTEM={system} is not supported. Use R or C.")
    return whole(table[:, 0]), points


def _node(row: list[str]) -> np.ndarray:
    """Coordinates that are left out are 0. Up to three more values are a normal."""
    has_normal = len(row) == 7 or (len(row) < 7 and all("." in word for word in row[1:4]))
    if not (row[0] and (len(row) <= 4 or has_normal)):
        raise InputError(
            f"The node {', '.join(row)[:80]} needs two or three coordinates, separated by commas. "
            "Is there a decimal comma?"
        )
    return _reals(row[:4], 4)


def _reals(row: list[str], count: int) -> np.ndarray:
    words = [word or "0" for word in row] + ["0"] * (count - len(row))
    values = numbers(re.sub(r"(?<=[\d.])[dD]", "e", " ".join(words)))
    if len(values) != count:
        raise InputError(f"The line {', '.join(row)[:80]!r} needs commas between its values.")
    return values


def local_system(card: Card) -> Frame:
    """*System gives an origin, a point on the x axis, and one in the xy plane. Each may lack."""
    if not (rows := card.rows):
        return Frame()
    origin, on_x = _reals(rows[0], 6).reshape(2, 3)
    if len(rows[0]) <= 3:
        return Frame(origin)
    x = on_x - origin
    if len(rows) == 1:
        x[2], z = 0, np.array([0.0, 0.0, 1.0])
    else:
        z = np.cross(x, _reals(rows[1], 3) - origin)
    axes = np.array([x, np.cross(z, x), z])
    if not (lengths := np.linalg.norm(axes, axis=1, keepdims=True)).all():
        raise InputError(f"The points of *{card.title} do not span a plane.")
    return Frame(origin, axes / lengths)


def placement(card: Card) -> Frame:
    """*Instance moves its part, and then turns it about the line between two points."""
    rows = card.rows
    shift = _reals(rows[0], 3) if rows else np.zeros(3)
    if len(rows) < 2:
        return Frame(shift)
    start, end, (degrees,) = np.split(_reals(rows[1], 7), [3, 6])
    if not (length := np.linalg.norm(end - start)):
        raise InputError(f"*{card.title} turns about a line of no length.")
    axes = Rotation.from_rotvec(np.radians(degrees) * (end - start) / length).as_matrix().T
    return Frame(start + (shift - start) @ axes, axes)
