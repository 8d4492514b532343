import codecs
import tempfile
from pathlib import Path

import firedrake as fd
import meshio
import numpy as np
import pytest
from mesh_writers import POINTS, QUADS, WRITERS, written
from problems import plate, refused, solved

from firedrake_pfspin.cases.layout import lay_out
from firedrake_pfspin.meshes.readers.files import read_file
from firedrake_pfspin.meshes.selection import select_boundary, select_cells, vertices_of


def from_file(path, **changes):
    return plate(mesh={"file": str(path), "outline": [], "size": None}).updated(changes)


def names_in(name):
    has_names = name not in ("untagged.msh", "plate.xdmf")
    return ("bottom", "top edge", "ligament", "béton") if has_names else (11, 12, 13, 22)


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_mesh(name, tmp_path):
    mesh = read_file(written(tmp_path, name))
    bottom, top, ligament, upper = names_in(name)
    assert mesh.points.shape == (27, 2) and mesh.cells.shape == (16, 4)
    assert len(mesh.exterior_facets) == 16 + 4  # the slit is open
    for selection, y, count in ((bottom, 0, 5), (top, 1, 5), (ligament, 0.5, 3)):
        assert (
            mesh.points[vertices_of(select_boundary(mesh, (selection,))), 1].tolist() == [y] * count
        )
    assert (select_cells(mesh, (upper,)) == (mesh.centroids[:, 1] > 0.5)).all()


@pytest.mark.parallel([1, 2])
def test_each_format_runs_to_the_same_force():
    forces = []
    with tempfile.TemporaryDirectory() as folder:
        for name in WRITERS:
            bottom, top, ligament, upper = names_in(name)
            case = from_file(
                written(Path(folder), name) if fd.COMM_WORLD.rank == 0 else name,
                support=[{"where": bottom}, {"where": ligament, "fix": "x"}],
                load={"where": [top]},
                intact={"region": upper},
            )
            forces.append(solved(case)[0][0]["reaction"])
    assert forces == pytest.approx([forces[0]] * len(forces), rel=1e-8)
    assert 0.6e-4 < forces[0] < 0.95e-4  # 1.1e-4 without the slit


@pytest.mark.parametrize("name", ["text-22.msh", "text-41.msh", "solid.inp"])
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", " \r\n").encode("cp1252"),
        lambda text: text.upper().encode(),
        lambda text: text.rstrip().encode(),
    ],
)
def test_text_mesh_as_people_save_it(name, saved, tmp_path):
    clean = written(tmp_path, name)
    variant = tmp_path / f"éprouvette 1{clean.suffix}"
    variant.write_bytes(saved(clean.read_text(encoding="utf-8")))
    expected, mesh = read_file(clean), read_file(variant)
    assert (mesh.points == expected.points).all() and (mesh.cells == expected.cells).all()
    assert select_cells(mesh, ("béton",)).sum() == 8


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("fraction", [0.3, 0.9])
def test_cut_off_mesh(name, fraction, tmp_path):
    path = written(tmp_path, name)
    path.write_bytes(path.read_bytes()[: int(fraction * path.stat().st_size)])
    with refused("cut off"):
        read_file(path)


def test_partitioned_gmsh_mesh(tmp_path):
    path = written(tmp_path, "text-41.msh")
    path.write_text(path.read_text() + "$PartitionedEntities\n2\n$EndPartitionedEntities\n")
    with refused("partitioned"):
        read_file(path)


@pytest.mark.parametrize("name", ["text-41.msh", "solid.inp"])
def test_decimal_comma_in_a_mesh(name, tmp_path):
    path = written(tmp_path, name)
    path.write_text(path.read_text().replace("0.25", "0,25"))
    with refused("decimal comma"):
        read_file(path)


@pytest.mark.parametrize(
    "points, cells, cause",
    [
        (POINTS, [("wedge", [[0, 1, 5, 6, 7, 8]])], "'wedge' is not supported"),
        (POINTS, [("quad", QUADS), ("triangle", [[0, 1, 27]])], "mixes quad and triangle"),
        (POINTS, [("line", [[0, 1]])], "no 2D or 3D elements"),
        (POINTS, [("triangle", [[0, 1, 2], [0, 1, 5]])], "flat"),
        (
            POINTS + POINTS[:, :1] * [0, 0, 1],
            [("quad", QUADS)],
            "does not lie in a coordinate plane",
        ),
    ],
)
def test_mesh_that_cannot_be_used(points, cells, cause, tmp_path):
    meshio.xdmf.write(tmp_path / "bad.xdmf", meshio.Mesh(points, cells))
    with refused(cause):
        read_file(tmp_path / "bad.xdmf")


def test_netgen_geometries_and_meshes(tmp_path):
    from netgen import occ

    (tmp_path / "square.in2d").write_text(
        "splinecurves2dv2\n1\npoints\n1 0 0\n2 1 0\n3 1 1\n4 0 1\nsegments\n"
        + "".join(f"1 0 2 {i} {i % 4 + 1} -bc={i} -bcname=side{i}\n" for i in range(1, 5))
        + "materials\n1 steel\n"
    )
    box = occ.Box((0, 0, 0), (1, 1, 1))
    box.WriteStep(str(tmp_path / "box.step"))
    occ.Rectangle(1, 1).Face().WriteStep(str(tmp_path / "face.step"))
    occ.OCCGeometry(box).GenerateMesh(maxh=0.5).Save(str(tmp_path / "box.vol"))
    for name, cell_type, top in (
        ("square.in2d", "triangle", "side3"),
        ("face.step", "triangle", {"y": 1}),
        ("box.step", "tetra", {"y": 1}),
        ("box.vol", "tetra", {"y": 1}),
    ):
        changes = {"support": [{"where": {"y": 0}}], "load": {"where": [top]}}
        layout = lay_out(from_file(tmp_path / name, **changes))
        assert layout.mesh.cell_type == cell_type
        assert np.allclose(layout.mesh.points[vertices_of(layout.boundaries["load", 0]), 1], 1)
