"""A box of 1 by 2 by 3 with one named face, in each format that holds solids."""

import meshio
import numpy as np
import pytest
from mesh_writers import exodus_solid
from problems import plate, solved

from firedrake_pfspin.meshes.readers.files import read_file
from firedrake_pfspin.meshes.selection import select_boundary, vertices_of

CORNERS = np.array([(x, y, z) for z in (0, 3) for x, y in ((0, 0), (1, 0), (1, 2), (0, 2))], float)
CELLS = {
    "hexahedron": np.array([range(8)]),
    "tetra": np.array(
        [(0, 1, 2, 6), (0, 2, 3, 6), (0, 3, 7, 6), (0, 7, 4, 6), (0, 4, 5, 6), (0, 5, 1, 6)]
    ),
}
#: The corners of each side, from 1 and in the order of the format's documentation.
ABAQUS_SIDES = {
    "hexahedron": ["1234", "5876", "1562", "2673", "3784", "4851"],
    "tetra": ["123", "142", "243", "341"],
}
EXODUS_SIDES = {
    "hexahedron": ["1265", "2376", "3487", "1584", "1432", "5678"],
    "tetra": ["124", "234", "143", "132"],
}


def sides_on(face, cell_type, numbering):
    """The cell, the side from 1, and the vertices of each side in the plane `face`."""
    axis, value = face
    for cell, vertices in enumerate(CELLS[cell_type], 1):
        for side, corners in enumerate(numbering[cell_type], 1):
            facet = vertices[[int(corner) - 1 for corner in corners]]
            if (CORNERS[facet, axis] == value).all():
                yield cell, side, facet


def abaqus(path, cell_type, face):
    lines = ["*Node", *(f"{i}, {x}, {y}, {z}" for i, (x, y, z) in enumerate(CORNERS, 1))]
    lines += [f"*Element, type=C3D{CELLS[cell_type].shape[1]}"]
    lines += [", ".join(map(str, [i, *row + 1])) for i, row in enumerate(CELLS[cell_type], 1)]
    lines += ["*Surface, type=ELEMENT, name=12"]
    lines += [f"{cell}, S{side}" for cell, side, _ in sides_on(face, cell_type, ABAQUS_SIDES)]
    path.write_text("\n".join([*lines, ""]))


def exodus(path, cell_type, face):
    sides = [side[:2] for side in sides_on(face, cell_type, EXODUS_SIDES)]
    exodus_solid(
        path, CORNERS, "TETRA4" if cell_type == "tetra" else "HEX8", CELLS[cell_type], sides
    )


def by_meshio(path, cell_type, face):
    facets = np.array([facet for *_, facet in sides_on(face, cell_type, EXODUS_SIDES)])
    blocks = [
        ("triangle" if cell_type == "tetra" else "quad", facets),
        (cell_type, CELLS[cell_type]),
    ]
    tags = [np.full(len(facets), 12), np.full(len(CELLS[cell_type]), 1)]
    mesh = meshio.Mesh(CORNERS, blocks, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags})
    if path.suffix == ".msh":
        meshio.gmsh.write(path, mesh, "2.2", binary=False)
    else:
        meshio.xdmf.write(path, mesh)


WRITERS = {"box.inp": abaqus, "box.exo": exodus, "box.msh": by_meshio, "box.xdmf": by_meshio}


@pytest.mark.parametrize("cell_type", CELLS)
@pytest.mark.parametrize("name", WRITERS)
def test_each_face_is_read_and_the_box_has_its_stiffness(name, cell_type, tmp_path):
    path = tmp_path / name
    for axis, value in [(0, 0), (0, 1), (2, 0), (2, 3), (1, 0), (1, 2)]:
        WRITERS[name](path, cell_type, (axis, value))
        mesh = read_file(path)
        assert mesh.cell_type == cell_type
        assert mesh.points[vertices_of(select_boundary(mesh, (12,))), axis].tolist() == [value] * 4
    case = plate(
        mesh={"file": str(path), "outline": [], "size": None},
        model={"split": "none"},
        support=[{"where": {axis: 0}, "fix": axis} for axis in "xyz"],
        load={"where": [12]},
    )
    assert solved(case)[0][0]["reaction"] == pytest.approx(1e-4 * 3 / 2, rel=1e-6)
