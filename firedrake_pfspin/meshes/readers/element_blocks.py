"""Elements as mesh files list them: in blocks of one type, with named groups."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from string import digits
from typing import NamedTuple

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.cell_topology import ELEMENTS, FACETS, SHAPES
from firedrake_pfspin.meshes.conversion.tidying import tidied
from firedrake_pfspin.meshes.conversion.to_simplices import repeats_a_vertex, simplices
from firedrake_pfspin.meshes.data import MeshData, are_among, unique_rows
from firedrake_pfspin.meshes.groups import ENTITIES, Group
from firedrake_pfspin.meshes.readers.parsing import are_whole, joined, rows_by_value, whole

#: An array with more distinct values than this holds results or ids, not tags.
MOST_TAGS = 10_000
_FACET_TYPES = {2: "line", 3: "triangle", 4: "quad"}


class Block(NamedTuple):
    cell_type: str
    nodes: np.ndarray

    @property
    def dimension(self) -> int:
        return ELEMENTS[self.cell_type][0]

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : ELEMENTS[self.cell_type][1]]


class Tag(NamedTuple):
    group: Group
    block: int
    rows: np.ndarray
    #: An array numbers the elements of each dimension apart.
    is_from_array: bool = False


class ElementBlocks:
    """The blocks of the highest dimension become the cells, and the others the boundaries."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points
        self.blocks: list[Block] = []
        self.tags: list[Tag] = []
        self.flaws: dict[Group, str] = {}
        self.is_axisymmetric = False

    @property
    def dimension(self) -> int:
        return max((block.dimension for block in self.blocks if len(block.nodes)), default=0)

    def add(self, cell_type: str, nodes: np.ndarray, groups: Iterable[Group] = ()) -> int:
        """Returns the block's number. The corners come first in a row of `nodes`."""
        plain = cell_type.rstrip(digits)
        if plain not in ELEMENTS:
            raise InputError(
                f"The cell type {cell_type!r} is not supported. Use triangles, quadrilaterals, "
                "tetrahedra, pyramids, wedges or hexahedra."
            )
        if nodes.ndim != 2 or nodes.shape[1] < ELEMENTS[plain][1]:
            raise InputError(f"A {plain} element lacks nodes. Is the file cut off?")
        self.blocks.append(Block(plain, whole(nodes)))
        for group in groups:
            self.tag(group, len(self.blocks) - 1, np.arange(len(nodes)))
        return len(self.blocks) - 1

    def tag(self, group: Group, block: int, rows: np.ndarray) -> None:
        self.tags.append(Tag(group, block, rows))

    def tag_from_array(self, name: str, block: int, values: np.ndarray, plainly: bool) -> None:
        """A group for each value: ``7`` and ``"name:7"``, or just the latter unless `plainly`."""
        if len(by_value := rows_by_value(values)) <= MOST_TAGS:
            for value, rows in by_value.items():
                group = Group(str(value), name) if plainly else Group(f"{name}:{value}")
                self.tags.append(Tag(group, block, rows, True))

    def tag_from_arrays(self, arrays: Sequence[tuple[str, Sequence[int], np.ndarray]]) -> None:
        """Each array has a name, and a value for each element of the listed blocks in turn.

        Those of whole numbers are tags. Gmsh's entity numbers, and floats beside an array of
        integers, may well be something else: they do not compete for a plain number.
        """
        arrays = [a for a in arrays if a[2].dtype.kind in "iuf" and are_whole(a[2])]
        has_integers = {
            self.blocks[block].dimension
            for name, blocks, values in arrays
            if values.dtype.kind != "f" and "geometrical" not in name
            for block in blocks
        }
        for name, blocks, values in arrays:
            ends = np.cumsum([len(self.blocks[block].nodes) for block in blocks])
            for block, part in zip(blocks, np.split(values.astype(int), ends[:-1]), strict=True):
                yields = values.dtype.kind == "f" and self.blocks[block].dimension in has_integers
                self.tag_from_array(name, block, part, not (yields or "geometrical" in name))

    def spare_nodes(self) -> int:
        """How many are in no element."""
        is_spare = np.ones(len(self.points), dtype=bool)
        for block in self.blocks:
            is_spare[block.nodes if block.dimension else []] = False
        return int(is_spare.sum())

    def sides(self, block: int, rows: np.ndarray, side: int) -> np.ndarray:
        """The vertices of one side of some elements. It counts from 0, in the order of FACETS."""
        cell_type, nodes = self.blocks[block]
        if not 0 <= side < len(FACETS.get(cell_type, ())):
            raise InputError(f"A boundary names a side that a {cell_type} element does not have.")
        return nodes[rows][:, FACETS[cell_type][side]]

    def add_facets(self, facets: np.ndarray, groups: Iterable[Group]) -> None:
        self.add(_FACET_TYPES[facets.shape[1]], facets, groups)

    def are_exterior(self, facets: np.ndarray) -> np.ndarray:
        """Call this when all cells are added."""
        return are_among(facets, self._exterior.get(facets.shape[1], facets[:0]))

    @cached_property
    def _exterior(self) -> dict[int, np.ndarray]:
        by_type, by_width, dimension = defaultdict(list), defaultdict(list), self.dimension
        for block in self.blocks:
            if block.dimension == dimension:
                by_type[block.cell_type].append(block.corners)
        for cell_type, parts in by_type.items():
            cells = np.vstack(parts)
            cells = cells[unique_rows(cells)[0]]
            for facet in FACETS.get(cell_type, ()):
                by_width[len(facet)].append(cells[:, facet])
        exterior = {}
        for width, parts in by_width.items():
            first, numbers = unique_rows(facets := np.vstack(parts))
            exterior[width] = facets[first[np.bincount(numbers) == 1]]
        return exterior

    def to_mesh(self) -> MeshData:
        """Cells of several types, wedges, pyramids and collapsed cells are split into simplices."""
        if (dimension := self.dimension) < 2:
            raise InputError(
                "The file has no 2D or 3D elements. If it came from Gmsh, put the surfaces or "
                "volumes into a physical group too."
            )
        for _, nodes in self.blocks:
            if nodes.size and not 0 <= nodes.min() <= nodes.max() < len(self.points):
                raise InputError("An element names a node that the file does not have.")
        solid = {i: b for i, b in enumerate(self.blocks) if b.dimension == dimension}
        solid = {i: block for i, block in solid.items() if len(block.nodes)}
        cell_type, *others = {block.cell_type for block in solid.values()}
        is_split = (
            bool(others)
            or cell_type not in SHAPES
            or any(repeats_a_vertex(block.corners).any() for block in solid.values())
        )

        cells, tables, starts, count = [], {}, {}, 0
        for i, block in solid.items():
            pieces = block.corners
            if is_split:
                pieces, tables[i] = simplices(block.cell_type, pieces)
            cells.append(pieces)
            starts[i], count = count, count + len(pieces)

        boundaries, regions = defaultdict(list), defaultdict(list)
        for group, i, rows, is_from_array in self.tags:
            block = self.blocks[i]
            if i in solid:
                if is_split:
                    rows = tables[i][rows][tables[i][rows] >= 0]
                regions[group].append(rows + starts[i])
            elif block.dimension < dimension:
                if is_from_array and block.dimension < dimension - 1:
                    group = Group(group.name, f"{group.kind} {ENTITIES[block.dimension]}".strip())
                part = block.corners[rows]
                if is_split and block.dimension:
                    part = part[(part != part[:, :1]).any(axis=1)]  # a collapsed side is none
                    part = _triangles(part) if block.dimension == 2 else part
                boundaries[group].append(part)
        return tidied(
            MeshData(
                self.points,
                ("triangle", "tetra")[dimension - 2] if is_split else cell_type,
                joined(cells),
                dict(boundaries),
                {group: joined(parts) for group, parts in regions.items()},
                self._lost_nodes(list(solid.values()), boundaries) | self.flaws,
            )
        )

    def _lost_nodes(
        self, solid: list[Block], boundaries: dict[Group, list[np.ndarray]]
    ) -> dict[Group, str]:
        """The node sets that dropping all but the cells' corners would change."""
        roles = np.zeros(len(self.points), dtype=np.int8)  # in no cell, mid-side, or a corner
        for block in solid:
            roles[block.nodes] = 1
        for block in solid:
            roles[block.corners] = 2
        flaws = {}
        for group, parts in boundaries.items():
            nodes = np.concatenate([np.empty(0, int), *(p[:, 0] for p in parts if p.shape[1] == 1)])
            lone = nodes[roles[nodes] == 1]
            for block in solid if len(lone) else ():
                lone = np.setdiff1d(lone, block.nodes[np.isin(block.corners, nodes).any(axis=1)])
            if len(lone):
                flaws[group] = (
                    f"its node at {self.points[lone[0]].tolist()} is a mid-side node, and was "
                    "dropped, because a second-order element keeps only its corners. Select a "
                    "corner node, or the whole side."
                )
            elif len(nodes) and not roles[nodes].any():
                flaws[group] = (
                    f"its node at {self.points[nodes[0]].tolist()} belongs to no cell, like a "
                    "reference point, and was dropped. Select the boundary itself."
                )
        return flaws


def _triangles(facets: np.ndarray) -> np.ndarray:
    facets = facets[(np.diff(np.sort(facets, axis=1), axis=1) != 0).sum(axis=1) >= 2]
    return simplices(_FACET_TYPES[facets.shape[1]], facets)[0]
