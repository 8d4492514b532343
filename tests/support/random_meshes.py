"""A random box with two regions and two boundaries, and a writer for each format.

The regions 1 and 2 lie left and right of a plane. The boundaries 1 and 2 are the bottom and the
top: the same numbers, on purpose.
"""

from dataclasses import dataclass
from functools import partial
from itertools import permutations

import meshio
import netCDF4
import numpy as np
from mesh_writers import put

REGIONS, BOUNDARIES = {1: "left", 2: "right"}, {1: "bottom", 2: "top"}
#: The corners of each side, from 1 and in the order of the format's documentation.
PLANE_SIDES = {"triangle": "12 23 31", "quad": "12 23 34 41"}
ABAQUS_SIDES = PLANE_SIDES | {
    "tetra": "123 142 243 341",
    "pyramid": "1234 152 253 354 451",
    "wedge": "123 465 1452 2563 3641",
    "hexahedron": "1234 5876 1562 2673 3784 4851",
}
EXODUS_SIDES = PLANE_SIDES | {
    "tetra": "124 234 143 132",
    "pyramid": "125 235 345 415 1432",
    "wedge": "1254 2365 1463 132 456",
    "hexahedron": "1265 2376 3487 1584 1432 5678",
}
_CUBE = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
_PATHS = [np.cumsum([(0, 0, 0), *np.eye(3, dtype=int)[[*p]]], 0) for p in permutations(range(3))]
#: The pieces of a lattice's square or cube. Vertex 8 is the cube's centre.
_PIECES = {
    "triangle": [(0, 1, 2), (0, 2, 3)],
    "quad": [(0, 1, 2, 3)],
    "tetra": [[_CUBE.index(tuple(corner)) for corner in path] for path in _PATHS],
    "wedge": [(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)],
    "pyramid": [[int(c) - 1 for c in side] + [8] for side in EXODUS_SIDES["hexahedron"].split()],
    "hexahedron": [range(8)],
}


@dataclass
class Box:
    points: np.ndarray
    #: The type, the vertices and the tags of each block.
    cells: list
    sides: np.ndarray
    #: The x between the regions.
    divide: float

    @property
    def dimension(self):
        return len(self.sides)

    def measures(self):
        """Of the two regions, and of the two boundaries."""
        volume = self.sides.prod()
        left = volume * self.divide / self.sides[0]
        return [left, volume - left, *[volume / self.sides[1]] * 2]

    def on_boundary(self, tag, numbering=EXODUS_SIDES):
        """The cell from 1, the side from 1, and the vertices of each of its facets."""
        start = 1
        for cell_type, rows, _ in self.cells:
            for side, corners in enumerate(numbering[cell_type].split(), 1):
                facets = rows[:, [int(corner) - 1 for corner in corners]]
                is_on = (self.points[facets, 1] == (tag - 1) * self.sides[1]).all(axis=1)
                yield from ((start + i, side, facets[i]) for i in np.flatnonzero(is_on))
            start += len(rows)

    def facets(self):
        found = [(facet, tag) for tag in BOUNDARIES for *_, facet in self.on_boundary(tag)]
        return [
            (name, *map(np.array, zip(*some, strict=True)))
            for name, width in (("line", 2), ("triangle", 3), ("quad", 4))
            if (some := [pair for pair in found if len(pair[0]) == width])
        ]

    def by_tag(self):
        """The dimension, the type, the vertices and the one tag of each block."""
        for dimension, blocks in (
            (self.dimension, self.cells),
            (self.dimension - 1, self.facets()),
        ):
            for cell_type, rows, tags in blocks:
                yield from ((dimension, cell_type, rows[tags == t], t) for t in np.unique(tags))


def random_box(seed, types, counts=None):
    rng = np.random.default_rng(seed)
    dimension = 2 if types[0] in PLANE_SIDES else 3
    counts = np.array(counts or rng.integers(3, 6 if dimension == 2 else 5, dimension))
    # Seven characters hold each side exactly, for the formats with short fields.
    sides = (rng.integers(4, 17, dimension) / 8 * 10.0 ** rng.integers(-1, 3)).round(4)
    lattice = np.indices(counts + 1).reshape(dimension, -1).T
    is_free = (
        (lattice > 0) & (lattice < counts) & ((lattice[:, :1] != 1) | (np.arange(dimension) > 0))
    )
    points = (lattice + is_free * rng.uniform(-0.1, 0.1, lattice.shape)) / counts * sides
    origins = np.indices(counts).reshape(dimension, -1).T
    corners = origins[:, None] + np.array(_CUBE)[: 2**dimension, :dimension]
    cubes = np.ravel_multi_index(corners.T, counts + 1).T
    # A column of cubes has one type, so that wedges meet only wedges at their triangles.
    choice = (origins[:, 0] + rng.permutation(counts[1])[origins[:, 1]]) % len(types)
    cells = []
    for i, cell_type in enumerate(types):
        own, tags = cubes[choice == i], 1 + (origins[choice == i, 0] > 0)
        if cell_type == "pyramid":
            centres = len(points) + np.arange(len(own))
            points = np.vstack([points, points[own].mean(axis=1)])
            own = np.column_stack([own, centres])
        pieces = own[:, _PIECES[cell_type]]
        cells.append((cell_type, pieces.reshape(-1, pieces.shape[2]), tags.repeat(pieces.shape[1])))
    # A large mesh keeps the order that a mesher would give it, with neighbours near each other.
    order = rng.permutation(len(points)) if len(points) < 1000 else np.arange(len(points))
    points = np.pad(points[np.argsort(order)], ((0, 0), (0, 3 - dimension)))
    cells = [(cell_type, order[rows], tags) for cell_type, rows, tags in cells]
    cells = [(c, rows[tags == t], tags[tags == t]) for t in REGIONS for c, rows, tags in cells]
    return Box(points, [block for block in cells if len(block[1])], sides, sides[0] / counts[0])


def _lines(form, table):
    return "".join(form.format(*row) + "\n" for row in np.asarray(table, object).tolist())


def _numbered(rows, start=1, step=1):
    labels = np.arange(start, start + step * len(rows), step).astype(object)
    return np.column_stack([labels, np.asarray(rows).astype(object)])


def _joined(table, separator=" "):
    return _lines(separator.join(["{}"] * np.shape(table)[1]), table)


def by_meshio(path, box, form=None, key="tags", dtype=int, facets=True, **options):
    blocks = {}
    for cell_type, rows, tags in box.cells + box.facets() * facets:
        blocks.setdefault(cell_type, []).append((rows, tags.astype(dtype)))
    cells = [(cell_type, np.vstack([r for r, _ in parts])) for cell_type, parts in blocks.items()]
    tags = [np.concatenate([tags for _, tags in parts]) for parts in blocks.values()]
    data = {key: tags} | ({"gmsh:geometrical": tags} if key == "gmsh:physical" else {})
    meshio.write(path, meshio.Mesh(box.points, cells, cell_data=data), form, **options)


def med(path, box):
    """A family for each group, since they do not overlap."""
    blocks = {}
    for dimension, cell_type, rows, tag in box.by_tag():
        family = -tag - 10 * (dimension < box.dimension)
        blocks.setdefault(cell_type, []).append((rows, np.full(len(rows), family)))
    mesh = meshio.Mesh(
        box.points,
        [
            (cell_type, np.vstack([rows for rows, _ in parts]))
            for cell_type, parts in blocks.items()
        ],
        cell_data={"cell_tags": [np.concatenate([f for _, f in p]) for p in blocks.values()]},
    )
    mesh.cell_tags = {-1: ["left"], -2: ["right"], -11: ["bottom"], -12: ["top"]}
    meshio.write(path, mesh)


def gmsh_41(path, box):
    blocks = sorted(box.by_tag(), key=lambda block: block[0])
    entities = sorted({(dimension, tag) for dimension, *_, tag in blocks})
    counts = [sum(dimension == d for dimension, _ in entities) for d in range(4)]
    count, total = len(box.points), sum(len(block[2]) for block in blocks)
    text = "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n4\n"
    for dimension, tag in entities:
        text += (
            f'{dimension} {tag} "{(REGIONS if dimension == box.dimension else BOUNDARIES)[tag]}"\n'
        )
    text += f"$EndPhysicalNames\n$Entities\n{_joined([counts])}"
    text += "".join(f"{tag + 6} 0 0 0 1 1 1 1 {tag} 0\n" for _, tag in entities)
    text += f"$EndEntities\n$Nodes\n1 {count} 1 {count}\n{box.dimension} 7 0 {count}\n"
    text += _joined(np.arange(1, count + 1)[:, None]) + _joined(box.points)
    text += f"$EndNodes\n$Elements\n{len(blocks)} {total} 1 {total}\n"
    start = 1
    for dimension, cell_type, rows, tag in blocks:
        code = meshio.gmsh.meshio_to_gmsh_type[cell_type]
        text += f"{dimension} {tag + 6} {code} {len(rows)}\n" + _joined(_numbered(rows + 1, start))
        start += len(rows)
    path.write_text(text + "$EndElements\n")


def abaqus(path, box):
    text = "*Heading\n*Part, name=P\n*Node\n" + _joined(_numbered(box.points, 3, 3), ", ")
    start = 1
    for _, rows, tags in box.cells:
        name = f"{'CPS' if box.dimension == 2 else 'C3D'}{rows.shape[1]}"
        text += f"*Element, type={name}, elset={REGIONS[tags[0]]}\n"
        text += _joined(_numbered(3 * rows + 3, start), ", ")
        start += len(rows)
    text += "*End Part\n*Assembly, name=A\n*Instance, name=I, part=P\n*End Instance\n"
    for tag, name in BOUNDARIES.items():
        text += f"*Surface, type=ELEMENT, name={name}\n"
        text += "".join(f"I.{c}, S{side}\n" for c, side, _ in box.on_boundary(tag, ABAQUS_SIDES))
    path.write_text(text + "*End Assembly\n")


def exodus(path, box, form="NETCDF3_64BIT_OFFSET", coordinates=None):
    coordinates = coordinates or box.dimension
    with netCDF4.Dataset(path, "w", format=form) as file:
        put(file, "coord", box.points.T[:coordinates])
        put(file, "eb_prop1", [tags[0] + 10 * i for i, (*_, tags) in enumerate(box.cells)])
        names = [REGIONS[tags[0]].encode() for *_, tags in box.cells]
        put(file, "eb_names", np.array(names, "S33").view("S1").reshape(-1, 33))
        for i, (cell_type, rows, _) in enumerate(box.cells, 1):
            put(file, f"connect{i}", rows + 1).elem_type = f"{cell_type[:3]}{rows.shape[1]}"
        put(file, "ss_prop1", list(BOUNDARIES))
        widths = np.concatenate([[rows.shape[1]] * len(rows) for _, rows, _ in box.cells])
        for tag in BOUNDARIES:
            cells, sides = np.transpose([facet[:2] for facet in box.on_boundary(tag)])
            put(file, f"elem_ss{tag}", cells)
            # In three coordinates, a triangle's first two sides are its faces.
            put(file, f"side_ss{tag}", sides + 2 * (widths[cells - 1] == 3) * (coordinates == 3))


def netgen(path, box):
    """As Netgen wrote it before it had edge descriptors."""
    rows_of = {1: [], 2: [], 3: []}
    for dimension, _, rows, tag in box.by_tag():
        nodes = " {}" * rows.shape[1]
        form = {
            1: f"{tag} 0{nodes} -1 -1 1 0 1 0 1 1",
            2: f"{3 - tag} {tag} 1 0 {rows.shape[1]}{nodes}",
            3: f"{tag} {rows.shape[1]}{nodes}",
        }
        rows_of[dimension].append(_lines(form[dimension], rows + 1))
    text = f"mesh3d\ndimension\n{box.dimension}\ngeomtype\n0\n"
    for name, parts in (
        ("surfaceelements", rows_of[2]),
        ("volumeelements", rows_of[3]),
        ("edgesegmentsgi2", rows_of[1]),
        ("points", [_joined(box.points)]),
        ("materials", ["1 left\n2 right\n"]),
        ("bcnames", ["1\tbottom\n2\ttop\n"]),
    ):
        count = sum(part.count("\n") for part in parts)
        text += f"\n# a comment\n{name}\n{count}\n{''.join(parts)}"
    path.write_text(text + "\nendmesh\n")


def ucd(path, box):
    words = {"triangle": "tri", "tetra": "tet", "pyramid": "pyr", "wedge": "prism"}
    text, start = _joined(_numbered(box.points, 0)), 1
    for _, cell_type, rows, tag in box.by_tag():
        rows = np.roll(rows, 1, axis=1) if cell_type == "pyramid" else rows  # the apex is first
        word = words.get(cell_type, cell_type.removesuffix("ahedron"))
        text += _lines(f"{{}} {tag} {word}" + " {}" * rows.shape[1], _numbered(rows, start))
        start += len(rows)
    path.write_text(f"# From deal.II\n{len(box.points)} {start - 1} 0 0 0\n{text}")


def nastran(path, box, free=False):
    cards = {"line": "CROD", "triangle": "CTRIA3", "quad": "CQUAD4", "wedge": "CPENTA"}
    grid = "GRID,{},,{!r},{!r},{!r}" if free else "GRID*   {:<32}{:16.9e}{:16.9e}\n*       {:16.9e}"
    text, start = "SOL 101\nCEND\nBEGIN BULK\n" + _lines(grid, _numbered(box.points)), 1
    for _, cell_type, rows, tag in box.by_tag():
        name = cards.get(cell_type) or "C" + cell_type.upper()[: 4 if rows.shape[1] == 8 else 5]
        field = ",{}" if free else "{:>8}"
        fields = [field, field.format(tag)] + [field] * rows.shape[1]
        form = (name if free else f"{name:8}") + "".join(fields[:8])
        if fields[8:]:
            form += (",+\n+" if free else "+A\n+A      ") + "".join(fields[8:])
        text += _lines(form, _numbered(rows + 1, start))
        start += len(rows)
    path.write_text(text + "PSHELL,1,1,1.0\nENDDATA\n")


def dolfin(path, box):
    cell_type = ("triangle", "tetrahedron")[box.dimension - 2]
    cells = np.sort(np.vstack([rows for _, rows, _ in box.cells]), axis=1)
    tags = np.concatenate([tags for *_, tags in box.cells])
    corners = "".join(f' v{i}="{{}}"' for i in range(box.dimension + 1))
    value = '<value cell_index="{}" local_entity="{}" value="{}"/>'
    facets = [
        (cell - 1, np.isin(cells[cell - 1], facet).argmin(), tag)
        for tag in BOUNDARIES
        for cell, _, facet in box.on_boundary(tag)
    ]
    text = f'<dolfin><mesh celltype="{cell_type}" dim="3"><vertices size="{len(box.points)}">\n'
    text += _lines('<vertex index="{}" x="{}" y="{}" z="{}"/>', _numbered(box.points, 0))
    text += f'</vertices><cells size="{len(cells)}">\n'
    text += _lines(f'<{cell_type} index="{{}}"{corners}/>', _numbered(cells, 0))
    text += "</cells><domains>\n"
    of_cells = _numbered(np.column_stack([0 * tags, tags]), 0)
    for dimension, rows in ((box.dimension, of_cells), (box.dimension - 1, facets)):
        text += f'<mesh_value_collection type="uint" dim="{dimension}" size="{len(rows)}">\n'
        text += _lines(value, rows) + "</mesh_value_collection>\n"
    path.write_text(text + "</domains></mesh></dolfin>\n")


SIMPLICES = [("triangle",), ("tetra",)]
ONE_TYPE = [*SIMPLICES, ("quad",), ("hexahedron",)]
ANY = [*ONE_TYPE, ("triangle", "quad"), ("wedge",), ("hexahedron", "wedge", "pyramid")]
_gmsh_22 = partial(by_meshio, form="gmsh22", key="gmsh:physical")
#: By the name of the file: its writer, and the mixtures of cells that the format holds.
FORMATS = {
    "text-22.msh": (partial(_gmsh_22, binary=False), ANY),
    "binary-22.msh": (partial(_gmsh_22, binary=True), ANY),
    "text-41.MSH": (gmsh_41, ANY),
    "abaqus.inp": (abaqus, ANY),
    "ucd.inp": (ucd, ANY),
    "classic.exo": (exodus, ANY),
    "three-coordinates.e": (partial(exodus, form="NETCDF4", coordinates=3), ANY),
    "netgen.vol": (netgen, ANY),
    "fixed.bdf": (nastran, ANY),
    "free.nas": (partial(nastran, free=True), ANY),
    "legacy.xml": (dolfin, SIMPLICES),
    "text.xdmf": (partial(by_meshio, data_format="XML", dtype=float), ANY),
    "hdf.xdmf": (by_meshio, ANY),
    "packed.vtu": (by_meshio, ANY),
    "text.vtu": (partial(by_meshio, binary=False), ANY),
    "binary.vtk": (by_meshio, ANY),
    "text.vtk": (partial(by_meshio, form="vtk42", binary=False), ANY),
    "salome.med": (med, ANY),
    "medit.mesh": (by_meshio, ANY),
    "medit.meshb": (by_meshio, ANY),
}
