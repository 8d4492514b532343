"""One slit plate, written in each format as its programs write it.

The plate is the unit square. Its slit runs from (0, 0.5) to (0.5, 0.5) and has doubled nodes.
One vertex is stray, every other cell is inverted, and the points have a third coordinate.
"""

import struct
from functools import partial

import meshio
import netCDF4
import numpy as np

N = 4


def _plate():
    grid = np.arange((N + 1) ** 2).reshape(N + 1, N + 1)
    points = [(i / N, j / N, 0.25) for j in range(N + 1) for i in range(N + 1)]
    upper = grid.copy()
    for i in range(N // 2):
        upper[N // 2, i] = len(points)
        points.append((i / N, 0.5, 0.25))
    quads = []
    for j, i in np.ndindex(N, N):
        ids = upper if j >= N // 2 else grid
        quad = [ids[j, i], ids[j, i + 1], ids[j + 1, i + 1], ids[j + 1, i]]
        quads.append(quad if (i + j) % 2 else quad[::-1])
    rows = {"bottom": grid[0], "top edge": grid[N], "ligament": grid[N // 2, N // 2 :]}
    lines = {name: np.column_stack([row[:-1], row[1:]]) for name, row in rows.items()}
    return np.array([*points, (7, 7, 0.25)]), np.array(quads), lines


POINTS, QUADS, LINES = _plate()
HALVES = {"lower": np.arange(N * N // 2), "béton": np.arange(N * N // 2, N * N)}
#: The dimension, tag, name and elements of each group.
GROUPS = [(1, tag, name, rows) for tag, (name, rows) in enumerate(LINES.items(), 11)] + [
    (2, tag, name, QUADS[cells]) for tag, (name, cells) in enumerate(HALVES.items(), 21)
]


def _tagged(groups, key):
    cells = [("line" if dimension == 1 else "quad", rows) for dimension, _, _, rows in groups]
    return cells, {key: [np.full(len(rows), tag) for _, tag, _, rows in groups]}


def gmsh_22(path, binary):
    # Gmsh 2.2 repeats an element for each of its groups.
    cells, tags = _tagged([*GROUPS, (2, 30, "all", QUADS)], "gmsh:physical")
    names = {name: np.array([tag, dimension]) for dimension, tag, name, _ in GROUPS}
    tags["gmsh:geometrical"] = tags["gmsh:physical"]
    meshio.gmsh.write(
        path, meshio.Mesh(POINTS, cells, cell_data=tags, field_data=names), "2.2", binary
    )


def gmsh_41(path, binary, tagged=True):
    def line(types, *values):
        return (
            struct.pack(f"={types}", *values)
            if binary
            else f"{' '.join(map(str, values))}\n".encode()
        )

    def section(name, *parts):
        return b"$%s\n%s%s$End%s\n" % (name, b"".join(parts), b"\n" * binary, name)

    # The first entity is in no group, as when Gmsh saves all elements.
    blocks, count = [(1, 10, "", LINES["bottom"][:1]), *GROUPS], len(POINTS)
    names = "".join(f'{dimension} {tag} "{name}"\n' for dimension, tag, name, _ in GROUPS)
    entities, elements = [line("4Q", 0, 4, 2, 0)], [line("4Q", len(blocks), 99, 1, 99)]
    for dimension, tag, name, rows in blocks:
        groups = [tag] if name and tagged else []
        entities.append(line(f"i6dQ{len(groups)}iQ", tag, *[0] * 6, len(groups), *groups, 0))
        elements.append(line("3iQ", dimension, tag, 2 * dimension - 1, len(rows)))
        elements += [line(f"{len(row) + 1}Q", 1, *(row + 1)) for row in rows]
    path.write_bytes(
        section(b"MeshFormat", b"4.1 %d 8\n" % binary, struct.pack("=i", 1) * binary)
        + f"$PhysicalNames\n{len(GROUPS)}\n{names}$EndPhysicalNames\n".encode() * tagged
        + section(b"Entities", *entities)
        + section(
            b"Nodes",
            line("4Q", 1, count, 1, count),
            line("3iQ", 2, 21, 0, count),
            *(line("Q", number + 1) for number in range(count)),
            *(line("3d", *point) for point in POINTS),
        )
        + section(b"Elements", *elements)
    )


def _sides(name):
    """The cell and the side, from 1, of each edge of a line."""
    edges = set(map(frozenset, LINES[name].tolist()))
    return [
        (cell + 1, side + 1)
        for cell, side in np.ndindex(len(QUADS), 4)
        if frozenset(np.roll(QUADS[cell], -side)[:2].tolist()) in edges
    ]


def abaqus(path, element="CPE4R"):
    lines = ["*Heading", "** a comment", "*Part, name=Plate", "*Node"]
    lines += [f"{10 * i + 10}, {x}, {y}, {z}" for i, (x, y, z) in enumerate(POINTS)]
    lines += [f"*Element, type={element}"]
    lines += [", ".join(map(str, [i + 1, *(10 * quad + 10)])) for i, quad in enumerate(QUADS)]
    for name, cells in HALVES.items():
        lines += [f"*Elset, elset={name}, generate", f"{cells[0] + 1}, {cells[-1] + 1}, 1"]
    lines += ["*End Part", "*Assembly, name=A", "*Instance, name=I, part=Plate", "*End Instance"]
    for name in ("bottom", "ligament"):
        nodes = ", ".join(map(str, 10 * np.unique(LINES[name]) + 10))
        lines += [f"*Nset, nset={name}, instance=I", f"{nodes},"]
    lines += ['*Surface, type=ELEMENT, name="top edge"']
    lines += [f"I.{cell}, S{side}" for cell, side in _sides("top edge")]
    path.write_text("\n".join([*lines, "*End Assembly", ""]), encoding="utf-8")


def put(file, name, values):
    values = np.asarray(values)
    values = values.astype("i4") if values.dtype.kind == "i" else values
    sizes = [file.createDimension(f"{name}_{i}", n).name for i, n in enumerate(values.shape)]
    variable = file.createVariable(name, values.dtype, sizes)
    variable[:] = values
    return variable


def exodus(path):
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        store = partial(put, file)

        def label(kind, tags, names):
            store(f"{kind}_prop1", tags)
            store(
                f"{kind}_names",
                np.array([n.encode() for n in names], "S33").view("S1").reshape(-1, 33),
            )

        for axis, values in zip("xyz", POINTS.T, strict=True):
            store(f"coord{axis}", values)
        label("eb", [21, 22], HALVES)
        for i, cells in enumerate(HALVES.values(), 1):
            store(f"connect{i}", QUADS[cells] + 1).elem_type = "SHELL4"
        label("ns", [11, 13], ["bottom", "ligament"])
        for i, name in enumerate(["bottom", "ligament"], 1):
            store(f"node_ns{i}", np.unique(LINES[name]) + 1)
        label("ss", [12], ["top edge"])
        store("elem_ss1", [cell for cell, _ in _sides("top edge")])
        store("side_ss1", [side + 2 for _, side in _sides("top edge")])


def xdmf(path):
    cells, tags = _tagged(GROUPS, "tags")
    meshio.xdmf.write(path, meshio.Mesh(POINTS, cells, cell_data=tags))


WRITERS = {
    "text-22.msh": lambda path: gmsh_22(path, False),
    "binary-22.msh": lambda path: gmsh_22(path, True),
    "text-41.msh": lambda path: gmsh_41(path, False),
    "binary-41.msh": lambda path: gmsh_41(path, True),
    "untagged.msh": lambda path: gmsh_41(path, False, tagged=False),
    "solid.inp": abaqus,
    "shell.INP": lambda path: abaqus(path, "s4r"),
    "plate.exo": exodus,
    "plate.xdmf": xdmf,
}


def written(folder, name):
    WRITERS[name](folder / name)
    return folder / name
