"""How the vertices of a cell make its facets and edges. They are numbered as in VTK and meshio."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations


@dataclass(frozen=True)
class CellShape:
    dimension: int
    #: Each turns anticlockwise when seen from outside.
    facets: Sequence[Sequence[int]]
    edges: Sequence[Sequence[int]]
    #: A vertex and its neighbours, in the order that gives a positive volume.
    corners: Sequence[Sequence[int]]
    mirrored: Sequence[int]


_TRIANGLE = ((0, 1), (1, 2), (2, 0))
_QUAD = ((0, 1), (1, 2), (2, 3), (3, 0))
_AROUND = [(i, (i + 1) % 4, (i + 3) % 4) for i in range(4)]
#: The cells that Firedrake solves on.
SHAPES = {
    "triangle": CellShape(2, _TRIANGLE, _TRIANGLE, [(0, 1, 2)], (0, 2, 1)),
    "quad": CellShape(2, _QUAD, _QUAD, _AROUND, (0, 3, 2, 1)),
    "tetra": CellShape(
        3,
        ((0, 1, 3), (1, 2, 3), (2, 0, 3), (0, 2, 1)),
        tuple(combinations(range(4), 2)),
        [(0, 1, 2, 3)],
        (1, 0, 2, 3),
    ),
    "hexahedron": CellShape(
        3,
        (*((a, b, b + 4, a + 4) for a, b in _QUAD), (0, 3, 2, 1), (4, 5, 6, 7)),
        (*_QUAD, *((a + 4, b + 4) for a, b in _QUAD), *((a, a + 4) for a in range(4))),
        [(a, b, c, a + 4) for a, b, c in _AROUND]
        + [(a + 4, c + 4, b + 4, a) for a, b, c in _AROUND],
        (0, 3, 2, 1, 4, 7, 6, 5),
    ),
}
#: Of every cell that a file may hold, in the order of Exodus's side numbers.
FACETS: dict[str, Sequence[Sequence[int]]] = {
    **{name: shape.facets for name, shape in SHAPES.items()},
    "wedge": (*((a, b, b + 3, a + 3) for a, b in _TRIANGLE), (0, 2, 1), (3, 4, 5)),
    "pyramid": (*((a, b, 4) for a, b in _QUAD), (0, 3, 2, 1)),
}
#: The dimension and the number of corners.
ELEMENTS = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
#: By the number of nodes, with those of second order.
PLANE_TYPES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
SOLID_TYPES = {
    **dict.fromkeys((4, 10), "tetra"),
    **dict.fromkeys((5, 13), "pyramid"),
    **dict.fromkeys((6, 12, 15), "wedge"),
    **dict.fromkeys((8, 20, 27), "hexahedron"),
}
