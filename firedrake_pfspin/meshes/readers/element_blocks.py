"""Elements as mesh files list them: in blocks of one type, with named groups."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from string import digits

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import SHAPES, MeshData

#: The dimension and the number of corners, by meshio's name without the node count.
_TYPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "hexahedron": (3, 8),
}


class ElementBlocks:
    """The blocks of the highest dimension become the cells, and the others the boundaries."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points
        self._blocks: list[tuple[str, np.ndarray]] = []
        self._groups: list[tuple[str, int, np.ndarray]] = []

    def add(self, cell_type: str, vertices: np.ndarray, names: Iterable[str] = ()) -> int:
        """Returns the block's number. A higher-order element keeps its corners."""
        plain = cell_type.rstrip(digits)
        if plain not in _TYPES:
            raise InputError(
                f"The cell type {cell_type!r} is not supported. "
                "Use triangles, quadrilaterals, tetrahedra or hexahedra."
            )
        if vertices.size and not 0 <= vertices.min() <= vertices.max() < len(self.points):
            raise InputError("An element names a node that the file does not have.")
        self._blocks.append((plain, vertices[:, : _TYPES[plain][1]].astype(int)))
        for name in filter(None, names):
            self.tag(name, len(self._blocks) - 1, np.arange(len(vertices)))
        return len(self._blocks) - 1

    def tag(self, name: str, block: int, rows: np.ndarray) -> None:
        self._groups.append((name, block, rows))

    def add_sides(
        self,
        sides: Sequence[tuple[int, int, int]],
        names: Iterable[str],
        order: Mapping[str, Sequence[int]] | None = None,
    ) -> None:
        """A boundary from (block, row, side). `order` maps a format's side numbers to ours."""
        rows = []
        for block, row, side in sides:
            cell_type, vertices = self._blocks[block]
            ours = order[cell_type][side] if order and cell_type in order else side
            rows.append(vertices[row, SHAPES[cell_type].facets[ours]])
        for width, facet_type in ((2, "line"), (3, "triangle"), (4, "quad")):
            if matching := [row for row in rows if len(row) == width]:
                self.add(facet_type, np.array(matching), names)

    def to_mesh(self) -> MeshData:
        dimension = max((_TYPES[kind][0] for kind, rows in self._blocks if len(rows)), default=0)
        if dimension < 2:
            raise InputError(
                "The file has no 2D or 3D elements. In Gmsh, put the surfaces or volumes into a "
                "physical group too."
            )
        solid = [i for i, (kind, _) in enumerate(self._blocks) if _TYPES[kind][0] == dimension]
        kinds = sorted({self._blocks[i][0] for i in solid})
        if len(kinds) > 1:
            raise InputError(f"The mesh mixes {' and '.join(kinds)} cells. Mesh with one type.")
        cells = [self._blocks[i][1] for i in solid]
        starts = dict(zip(solid, np.cumsum([0, *map(len, cells)]), strict=False))
        boundaries, regions = defaultdict(list), defaultdict(list)
        for name, block, rows in self._groups:
            if block in starts:
                regions[name].append(starts[block] + rows)
            else:
                boundaries[name].append(self._blocks[block][1][rows])
        members = {name: np.concatenate(parts) for name, parts in regions.items()}
        return MeshData(self.points, kinds[0], np.vstack(cells), dict(boundaries), members)
