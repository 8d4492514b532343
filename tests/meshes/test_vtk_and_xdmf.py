"""The XML formats, as other programs write them."""

import re

import firedrake as fd
import meshio
import numpy as np
import pytest
from problems import refused

from firedrake_pfspin.meshes.readers.files import read_file
from firedrake_pfspin.meshes.selection import select_cells

POINTS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], "<f8")
CELLS = np.array([[0, 1, 2], [0, 2, 3]], "<i4")


def array(name, values, kind="Int32", width=1):
    text = " ".join(map(str, np.ravel(values)))
    return f'<DataArray type="{kind}" Name="{name}" NumberOfComponents="{width}">{text}</DataArray>'


def piece(numbers, cells, cell_type=69, point_data=True):
    """As DOLFINx writes one. It has those of POINTS with these numbers, and mid-side nodes at 0."""
    points, cells = np.pad(POINTS[numbers], ((0, 0), (0, 1))), np.array(cells)
    ends = cells.shape[1] * np.arange(1, len(cells) + 1)
    return (
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">'
        f"<Points>{array('', points, 'Float64', 3)}</Points><Cells>{array('connectivity', cells)}"
        f"{array('offsets', ends)}{array('types', [cell_type] * len(cells), 'Int8')}</Cells>"
        f"<PointData>{array('vtkOriginalPointIds', numbers) * point_data}</PointData>"
        f"<CellData>{array('material', [numbers[-1]] * len(cells), 'Float64')}</CellData></Piece>"
    )


def vtk_file(path, body, kind="UnstructuredGrid"):
    path.write_text(f'<VTKFile type="{kind}" version="2.2"><{kind}>{body}</{kind}></VTKFile>')
    return path


def is_square(mesh):
    triangles = {frozenset(map(tuple, corners)) for corners in mesh.points[mesh.cells].tolist()}
    return len(mesh.points) == 4 and triangles == {
        frozenset(map(tuple, corners)) for corners in POINTS[CELLS].tolist()
    }


@pytest.mark.parametrize("middle_nodes", [0, 3, 7])
def test_dolfinx_lagrange_cells_of_any_order(middle_nodes, tmp_path):
    cells = np.pad(CELLS, ((0, 0), (0, middle_nodes)))
    assert is_square(read_file(vtk_file(tmp_path / "u.vtu", piece([0, 1, 2, 3], cells))))


def test_pieces_of_a_parallel_run_are_joined_by_their_numbers(tmp_path):
    vtk_file(tmp_path / "u_p0.vtu", piece([0, 1, 2], [[0, 1, 2]]))
    vtk_file(tmp_path / "u_p1.vtu", piece([2, 0, 3], [[1, 0, 2]]))
    sources = '<Piece Source="u_p0.vtu"/><Piece Source="u_p1.vtu"/>'
    steps = '<DataSet timestep="0" file="u.pvtu"/><DataSet timestep="1" file="none.pvtu"/>'
    for path in (
        vtk_file(tmp_path / "u.pvtu", sources, "PUnstructuredGrid"),
        vtk_file(tmp_path / "u.pvd", steps, "Collection"),
    ):
        mesh = read_file(path)
        assert is_square(mesh) and select_cells(mesh, (3,)).tolist() == [False, True]


@pytest.mark.parametrize("degree", [1, 3])
def test_firedrakes_own_output(degree, tmp_path):
    mesh = fd.UnitCubeMesh(2, 1, 1, hexahedral=degree > 1)
    fd.VTKFile(tmp_path / "u.pvd").write(fd.Function(fd.FunctionSpace(mesh, "CG", degree)))
    read = read_file(tmp_path / "u.pvd")
    assert (len(read.points), len(read.cells)) == (12, mesh.num_cells())


@pytest.mark.parametrize("compression", [None, "zlib", "lzma"])
@pytest.mark.parametrize("header_type", ["UInt32", "UInt64"])
def test_base64(compression, header_type, tmp_path):
    mesh = meshio.Mesh(np.pad(POINTS, ((0, 0), (0, 1))), [("triangle", CELLS)])
    meshio.vtu.write(tmp_path / "a.vtu", mesh, compression=compression, header_type=header_type)
    assert is_square(read_file(tmp_path / "a.vtu"))


@pytest.mark.parametrize(
    "body, kind, cause",
    [
        (2 * piece([0, 1, 2], [[0, 1, 2]], point_data=False), "UnstructuredGrid", "2 pieces"),
        (piece([0, 1, 2, 3], [[0, 1, 3, 2]], 6), "UnstructuredGrid", "triangle strips"),
        ("", "PolyData", "'PolyData' is not supported"),
    ],
)
def test_what_we_do_not_read_is_named_and_not_called_damaged(body, kind, cause, tmp_path):
    with refused(f"^(?!.*(damaged|cut off)).*{cause}"):
        read_file(vtk_file(tmp_path / "a.vtu", body, kind))


SHARED = (
    '<DataItem Name="c" Dimensions="2 3" NumberType="Int">0 1 2 0 2 3</DataItem>'
    '<DataItem Name="p" Dimensions="4 2">0 0 1 0 1 1 0 1</DataItem>'
)
BINARY = '<DataItem Format="Binary" Endian="Little" {}>a.bin</DataItem>'
ITEMS = {
    "references": [
        f'<DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="{n}"]</DataItem>' for n in "cp"
    ],
    "short references": [f'<DataItem Reference="/Xdmf/Domain/DataItem[{n}]"/>' for n in (1, 2)],
    "one binary file": [
        BINARY.format('Dimensions="2 3" NumberType="Int" Seek="64"'),
        BINARY.format('Dimensions="4 2" Precision="8"'),
    ],
    "hyperslab": [
        '<DataItem ItemType="HyperSlab"><DataItem Dimensions="3 2">0 1 1 1 2 3</DataItem>'
        '<DataItem Dimensions="2 4" NumberType="Int">9 0 1 2 9 0 2 3</DataItem></DataItem>',
        '<DataItem Reference="/Xdmf/Domain/DataItem[2]"/>',
    ],
}


def xdmf_file(folder, cells, points, grids=1):
    grid = (
        f'<Grid><Topology TopologyType="Triangle" NumberOfElements="2">{cells}</Topology>'
        f'<Geometry GeometryType="XY">{points}</Geometry></Grid>'
    )
    (folder / "a.bin").write_bytes(POINTS.tobytes() + CELLS.tobytes())
    (folder / "a.xdmf").write_text(f"<Xdmf><Domain>{SHARED}{grids * grid}</Domain></Xdmf>")
    return folder / "a.xdmf"


@pytest.mark.parametrize("style", ITEMS)
def test_xdmf_items(style, tmp_path):
    assert is_square(read_file(xdmf_file(tmp_path, *ITEMS[style], grids=2)))


def test_xdmf_reference_that_leads_nowhere(tmp_path):
    items = (re.sub(r"\d", "9", item) for item in ITEMS["short references"])
    with refused(r"DataItem\[9\]' leads to no data"):
        read_file(xdmf_file(tmp_path, *items))
