import numpy as np
import pytest
from netgen import csg, geom2d, occ
from problems import refused

from firedrake_pfspin.meshes.data import vertices_of
from firedrake_pfspin.meshes.generation.by_netgen import generate
from firedrake_pfspin.meshes.generation.outline import Hole, Outline
from firedrake_pfspin.meshes.readers.files import read_file
from firedrake_pfspin.meshes.selection import select_boundary

#: The bottom is 2, and the top 4.
PLATE = (
    "splinecurves2dv2\n2\npoints\n1 0 0\n2 2 0\n3 2 1\n4 0 1\nsegments\n1 0 2 1 2 -bc=2\n"
    "1 0 2 2 3 -bc=3\n1 0 2 3 4 -bc=4 -bcname=top\n1 0 2 4 1 -bc=1\nmaterials\n1 plate\n"
)
_PLANES = [f"{s},{s},{s}; {','.join(map(str, (2 * s - 1) * n))}" for s in (0, 1) for n in np.eye(3)]
#: The faces x, y and z = 0 are 9, 8 and 7, and those at 1 are 6, 5 and 4.
CUBE = (
    "algebraic3d\n"
    + "".join(f"solid p{i} = plane({plane}) -bc={9 - i};\n" for i, plane in enumerate(_PLANES))
    + f"solid cube = {' and '.join(f'p{i}' for i in range(6))};\ntlo cube;\n"
)


def heights(mesh, selection):
    return set(mesh.points[vertices_of(select_boundary(mesh, (selection,))), 1].round(9))


def test_boundaries_go_by_their_bc_numbers(tmp_path):
    (tmp_path / "plate.IN2D").write_text(PLATE, encoding="utf-16")
    plate = generate(tmp_path / "plate.IN2D", 1)
    assert [heights(plate, name) for name in (2, 4, "top")] == [{0}, {1}, {1}]
    (tmp_path / "cube.geo").write_text(CUBE)
    second_order = csg.CSGeometry(str(tmp_path / "cube.geo")).GenerateMesh(maxh=1)
    count = len(second_order.Points())
    second_order.SecondOrder()
    second_order.Save(str(tmp_path / "cube.vol.gz"))
    from_file = read_file(tmp_path / "cube.vol.gz")
    assert len(from_file.points) == count
    for cube in (generate(tmp_path / "cube.geo", 1), from_file):
        assert cube.cell_type == "tetra" and [heights(cube, 8), heights(cube, 5)] == [{0}, {1}]


def test_plane_vol_file_says_that_it_lost_its_numbers(tmp_path):
    (tmp_path / "plate.in2d").write_text(PLATE)
    mesh = geom2d.SplineGeometry(str(tmp_path / "plate.in2d")).GenerateMesh(maxh=1)
    mesh.SecondOrder()
    mesh.Save(str(tmp_path / "plate.vol"))
    with pytest.warns(UserWarning, match="no bc numbers"):
        assert heights(read_file(tmp_path / "plate.vol"), "top") == {1}


def test_sides_and_holes_of_an_outline():
    mesh = generate(Outline(((0, 0), (2, 0), (2, 2), (0, 2)), (Hole((1, 1), 0.5),)), 1)
    assert [heights(mesh, 1), heights(mesh, 3)] == [{0}, {2}]
    assert (min(rim := heights(mesh, "hole 1")), max(rim)) == (0.5, 1.5)


def iges_of_faces(path, faces):
    """Plane quadrilaterals, as B-spline surfaces of degree one. Netgen writes no IGES."""
    entries, parameters = [], []
    for i, corners in enumerate(faces):
        values = [128, 1, 1, 1, 1, 0, 0, 1, 0, 0, *[0, 0, 1, 1] * 2, 1, 1, 1, 1]
        text = ",".join(map(str, [*values, *np.ravel(corners), 0, 1, 0, 1])) + ";"
        lines = [text[start : start + 64] for start in range(0, len(text), 64)]
        for row in ([128, len(parameters) + 1, *[0] * 6, "0" * 8], [128, 0, 0, len(lines), 0]):
            entries.append("".join(f"{value:>8}" for value in row))
        parameters += [f"{line:64}{2 * i + 1:8}" for line in lines]
    header = ",,1Ha,1Ha,1Ha,1Ha,32,308,15,308,15,,1.,2,2HMM,1,0.01,,1E-07,1.,,,11,0,;"
    sections = {"S": [""], "G": [header], "D": entries, "P": parameters}
    sections["T"] = ["".join(f"{key}{len(lines):7}" for key, lines in sections.items())]
    path.write_text(
        "".join(f"{line:72}{k}{i:7}\n" for k, s in sections.items() for i, line in enumerate(s, 1))
    )


def test_cad_files(tmp_path):
    occ.Box((0, 0, 0), (1, 2, 3)).WriteStep(str(tmp_path / "box.STEP"))
    occ.Rectangle(1, 2).Face().WriteBrep(str(tmp_path / "face.brep"))
    corners = np.moveaxis(np.indices((2, 2, 2)), 0, -1) * (1, 2, 3)
    iges_of_faces(
        tmp_path / "box.igs", [corners.take(i, axis) for i in (0, 1) for axis in range(3)]
    )
    for name, sides in (("box.STEP", (1, 2, 3)), ("face.brep", (1, 2)), ("box.igs", (1, 2, 3))):
        mesh = generate(tmp_path / name, 2)
        edges = mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
        volume = np.linalg.det(edges).sum() / (2, 6)[len(sides) - 2]
        assert volume == pytest.approx(np.prod(sides)) and len(mesh.boundaries) == 2 * len(sides)
    text = (tmp_path / "box.STEP").read_text()
    (tmp_path / "box.STEP").write_text(text[: len(text) // 2])
    with refused("box.STEP: The file is cut off"):
        generate(tmp_path / "box.STEP", 2)


@pytest.mark.parametrize("dimension", [2, 3])
def test_bodies_that_touch_are_joined(dimension, tmp_path):
    bodies = [occ.Box((x, 0, 0), (x + 1, 1, 1)) for x in (0, 1)]
    bodies = bodies if dimension == 3 else [occ.MoveTo(x, 0).Rectangle(1, 1).Face() for x in (0, 1)]
    occ.Compound(bodies).WriteStep(str(tmp_path / "two.step"))
    mesh = generate(tmp_path / "two.step", None, 0.5)
    assert not np.isclose(mesh.points[mesh.exterior_facets, 0], 1).all(axis=1).any()
    assert len({len(cells) for cells in mesh.regions.values()} - {len(mesh.cells)}) > 0
