import codecs
import os
import signal
import tempfile
from pathlib import Path

import firedrake as fd
import meshio
import netCDF4
import numpy as np
import pytest
from mesh_writers import POINTS, QUADS, WRITERS, put, written
from problems import plate, refused, solved
from random_meshes import dolfin, random_box

from firedrake_pfspin.cases.specimen.selections import lay_out
from firedrake_pfspin.meshes.data import vertices_of
from firedrake_pfspin.meshes.readers import isolation
from firedrake_pfspin.meshes.readers.files import read_file
from firedrake_pfspin.meshes.selection import select_boundary, select_cells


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
        (POINTS, [("wedge", [[0, 1, 5, 6, 7, 8]])], "flat"),
        (POINTS, [("quad", QUADS), ("triangle", [[0, 1, 27]])], "overlap"),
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


def saved(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def positions(mesh, selection):
    return sorted(mesh.points[vertices_of(select_boundary(mesh, (selection,)))].tolist())


SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], float)
HALVES = np.array([(0, 1, 2), (0, 2, 3)])
BOTTOM, TOP = [[0, 0], [1, 0]], [[0, 1], [1, 1]]


def test_gmsh_numbers_each_dimension_and_its_names_apart(tmp_path):
    text = (
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n1 5 "2"\n$EndPhysicalNames\n'
        "$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n$Elements\n5\n"
        "1 15 2 1 1 3\n2 1 2 1 1 1 2\n3 1 2 2 2 3 4\n4 1 2 5 5 1 2\n5 3 2 1 1 1 2 3 4\n"
        "$EndElements\n"
    )
    mesh = read_file(saved(tmp_path, "same.msh", text))
    with refused('ambiguous.*"curve:1" or "point:1"'):
        positions(mesh, 1)
    with refused('"curve:2" or "named curve:2"'):
        positions(mesh, 2)
    assert positions(mesh, "curve:1") == positions(mesh, "named curve:2") == BOTTOM
    assert positions(mesh, "Point: 1") == [[1, 1]] and select_cells(mesh, (1,)).all()


@pytest.mark.parametrize(
    "name, text, command",
    [
        ("a b.geo", "Plane Surface(1) = {1}; // no Volume(1)", "gmsh -2 '.*a b.geo' -o"),
        ("solid.GEO", "Extrude {0, 0, 1} { Surface{1}; }", r"gmsh -3 \S*solid.GEO -o \S*solid.msh"),
        (
            "solid.msh",
            "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Entities\n0 0 0 1\n"
            "1 0 0 0 1 1 1 0 0\n$EndEntities\n",
            r"gmsh -3 \S*solid.geo -o \S*solid.msh",
        ),
    ],
)
def test_gmsh_file_without_a_mesh_gets_its_command(name, text, command, tmp_path):
    with refused(command):
        lay_out(from_file(saved(tmp_path, name, text)))


def exodus_file(path, points, blocks, sides, nodes=()):
    """With the side set 1 from pairs of an element and a side, and the node set 1."""
    with netCDF4.Dataset(path, "w") as file:
        put(file, "coord", points.T)
        for i, (element, cells) in enumerate(blocks, 1):
            put(file, f"connect{i}", np.array(cells) + 1).elem_type = element
        put(file, "elem_ss1", [element for element, _ in sides])
        put(file, "side_ss1", [side for _, side in sides])
        if nodes:
            put(file, "node_ns1", nodes)
    return read_file(path)


def test_exodus_node_set_and_side_set_of_one_number(tmp_path):
    mesh = exodus_file(tmp_path / "a.e", SQUARE, [("TRI3", HALVES)], [(1, 1)], [3, 4])
    with refused('"side set:1" or "node set:1"'):
        positions(mesh, 1)
    assert positions(mesh, "side set:1") == BOTTOM and positions(mesh, "node set:1") == TOP
    # MOOSE writes each boundary as both.
    mesh = exodus_file(tmp_path / "b.e", SQUARE, [("TRI3", HALVES)], [(1, 1)], [1, 2])
    assert positions(mesh, 1) == BOTTOM


@pytest.mark.parametrize(
    "side, expected",
    [((1, 3), BOTTOM), ((2, 4), TOP), ((1, 1), BOTTOM), ((2, 2), TOP)],
    ids=["exodus-3", "exodus-4", "libmesh-1", "libmesh-2"],
)
def test_exodus_triangles_in_three_coordinates(side, expected, tmp_path):
    points = np.pad(SQUARE, ((0, 0), (0, 1)))
    mesh = exodus_file(tmp_path / "a.e", points, [("TRI3", HALVES)], [side])
    assert positions(mesh, 1) == expected


@pytest.mark.parametrize("side, axis, value", [((2, 1), 1, 0), ((2, 6), 2, 1), ((1, 2), 2, 0)])
def test_exodus_shells_leave_the_sides_of_solids_alone(side, axis, value, tmp_path):
    points = np.array([(*point, z) for z in (0, 1) for point in SQUARE])
    blocks = [("SHELL4", [range(4)]), ("HEX8", [range(8)])]
    mesh = exodus_file(tmp_path / "a.e", points, blocks, [side])
    assert [point[axis] for point in positions(mesh, "side set:1")] == [value] * 4


def lines_file(path, points, lines, **arrays):
    data = {name: [np.array(values)] for name, values in arrays.items()}
    meshio.write(path, meshio.Mesh(points, [("line", np.array(lines))], cell_data=data))
    return path


@pytest.fixture
def square(tmp_path):
    meshio.write(tmp_path / "square.xdmf", meshio.Mesh(SQUARE, [("triangle", HALVES)]))
    return tmp_path / "square.xdmf"


def test_arrays_of_a_second_file_are_kept_apart(square, tmp_path):
    edges = [(0, 1), (2, 3)]
    arrays = {"a": [1, 2], "b": [2, 3], "damage": [1.0, 0.0], "stress": [1.0, 0.5]}
    mesh = read_file(square, lines_file(tmp_path / "f.xdmf", SQUARE, edges, **arrays))
    with refused('"a:2" or "b:2"'):
        positions(mesh, 2)
    assert positions(mesh, 1) == positions(mesh, "b:2") == BOTTOM
    assert positions(mesh, "damage:0") == positions(mesh, 3) == TOP
    assert not [name for name in mesh.boundary_catalogue.names if "stress" in name]


def test_second_file_with_its_own_numbering_or_of_another_mesh(square, tmp_path):
    facets = lines_file(tmp_path / "f.vtu", np.array([(1.0, 1, 0), (0, 1, 0)]), [(0, 1)], a=[7.0])
    assert positions(read_file(square, facets), 7) == TOP
    with refused("f.xdmf: It belongs to another mesh"):
        read_file(square, lines_file(tmp_path / "f.xdmf", 2 * SQUARE, [(0, 1)], a=[7]))
    mesh = read_file(square, lines_file(tmp_path / "f.xdmf", SQUARE, [(1, 3)], a=[7]))
    with refused("no facet or edge"):
        positions(mesh, 7)


def test_dolfinx_file_with_tags_and_a_time_series(tmp_path):
    def item(shape, values):
        return f'<DataItem Dimensions="{shape}" Format="XML">{values}</DataItem>'

    def grid(*parts, topology=""):
        return f'<Grid GridType="Uniform">{topology}{"".join(parts)}</Grid>'

    include = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
    mesh = grid(
        f'<Topology TopologyType="Triangle">{item("2 3", "0 1 2 0 2 3")}</Topology>',
        f'<Geometry GeometryType="XY">{item("4 2", "0 0 1 0 1 1 0 1")}</Geometry>',
    )
    tags = grid(
        include,
        f'<Topology TopologyType="PolyLine" NodesPerElement="2">{item("1 2", "2 3")}</Topology>',
        f'<Attribute Name="facets" Center="Cell">{item("1 1", "4")}</Attribute>',
    )
    step = grid(include, f'<Attribute Name="c" Center="Cell">{item("2 1", "0.5 0.1")}</Attribute>')
    series = f'<Grid GridType="Collection" CollectionType="Temporal">{step * 3}</Grid>'
    file = '<Xdmf xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>{}</Domain></Xdmf>'
    whole = read_file(saved(tmp_path, "whole.xdmf", file.format(mesh + tags + series)))
    apart = read_file(
        saved(tmp_path, "mesh.xdmf", file.format(mesh + series)),
        saved(tmp_path, "tags.xdmf", file.format(tags)),
    )
    for data in (whole, apart):
        assert len(data.cells) == 2 and not data.regions and positions(data, 4) == TOP


@pytest.mark.parametrize("is_sorted", [True, False])
def test_facet_function_of_legacy_fenics(is_sorted, tmp_path):
    box = random_box(0, ("triangle",))
    dolfin(tmp_path / "mesh.xml", box)
    cells = np.sort(np.vstack([rows for _, rows, _ in box.cells]), axis=1).tolist()
    edges = list(dict.fromkeys(edge for a, b, c in cells for edge in ((b, c), (a, c), (a, b))))
    entities = "".join(
        f'<entity index="{i}" value="{9 * (box.points[edge, 0] == 0).all()}"/>'
        for i, edge in enumerate(sorted(edges) if is_sorted else edges)
    )
    text = f'<dolfin><mesh_function dim="1" size="{len(edges)}">{entities}</mesh_function></dolfin>'
    mesh = read_file(tmp_path / "mesh.xml", saved(tmp_path, "mesh_facet_region.xml", text))
    assert positions(mesh, 9) == sorted(box.points[box.points[:, 0] == 0, :2].tolist())


@pytest.mark.parametrize(
    "fault", [lambda: os.kill(os.getpid(), signal.SIGSEGV), lambda: any(iter(int, 1))]
)
def test_parser_that_crashes_or_never_ends(fault, square, monkeypatch):
    monkeypatch.setattr(isolation, "SECONDS", 1)
    with pytest.raises(isolation.ParserError):
        isolation.in_a_fork(fault, square)
