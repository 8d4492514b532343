"""Decks as people and Abaqus/CAE write them."""

import numpy as np
import pytest
from problems import refused

from firedrake_pfspin.meshes.data import vertices_of
from firedrake_pfspin.meshes.readers.files import read_file
from firedrake_pfspin.meshes.selection import select_boundary, select_cells

NODES = "*Node\n1, 0., 0.\n2, 1., 0.\n3, 2., 0.\n4, 0., 1.\n5, 1., 1.\n6, 2., 1.\n"
ELEMENTS = "1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
PLATE = f"{NODES}*Element, type=CPE4, elset=all\n{ELEMENTS}"
POINTS = [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]]
BOTTOM, TOP = POINTS[:3], POINTS[3:]


@pytest.fixture
def read(tmp_path):
    def read(text, **included):
        for name, content in {"deck": text, **included}.items():
            (tmp_path / f"{name}.inp").write_text(content)
        return read_file(tmp_path / "deck.inp")

    return read


def positions(mesh, name):
    return sorted(mesh.points[vertices_of(select_boundary(mesh, (name,)))].round(12).tolist())


@pytest.mark.parametrize(
    "text",
    [
        "*NODE\n1\n2,1.D0\n3, 2., , \n4,,1\n\n5,1,1,0,0,0,1\n** a comment\n6,\t2.,1.,\n",
        "*Node\n1,0,0\n2,1,0\n*System\n2.,0.,0.\n*Node\n3,0,0\n*System\n*Node\n4,0,1\n5,1,1\n6,2,1\n",
        "*System\n2,0,0, 2,5,3\n*Node\n1,0,2\n2,0,1\n3,0,0\n4,1,2\n5,1,1\n6,1,0\n",
        "*System\n0,1,0, 3,1,0\n7,0,0\n*Node\n1,0,1\n2,1,1\n3,2,1\n4,0,0\n5,1,0\n6,2,0\n",
        f"*Node, system=C\n1,0,0\n2,1,0\n3,2,0\n4,1,90\n5,{2**0.5},45\n*Node\n6,2,1\n",
        "*Node\n1,0,0\n3,2,0\n4,0,1\n6,2,1\n*Ngen\n1,3\n6,4,-1\n",
    ],
    ids=["blanks", "shifted", "turned", "mirrored", "cylindrical", "generated"],
)
def test_ways_to_give_the_nodes(text, read):
    mesh = read(f"{text}*Element, type=CPE4\n{ELEMENTS}*Nset, nset=a\n3\n*Nset, nset=b\n4\n")
    assert sorted(mesh.points.round(12).tolist()) == sorted(POINTS)
    assert [positions(mesh, "a"), positions(mesh, "b")] == [[[2, 0]], [[0, 1]]]


def test_generated_lattice(read):
    mesh = read(
        "*Node\n1,0,0\n4,3,0\n11,0,1\n14,3,1\n21,0,2\n24,3,2\n"
        "*Ngen, nset=bottom\n1,4\n*Ngen\n11,14,1\n21,24,\n"
        "*Element, type=CPS4\n1,1,2,12,11\n*Elgen, elset=all\n1,3,,1,2,10,100\n"
        "*Elset, elset=upper, gen\n101,200\n"
    )
    assert sorted(mesh.centroids.tolist()) == [[x + 0.5, y + 0.5] for x, y in np.ndindex(3, 2)]
    assert select_cells(mesh, ("all",)).all() and len(positions(mesh, "bottom")) == 4
    assert (select_cells(mesh, ("upper",)) == (mesh.centroids[:, 1] > 1)).all()


@pytest.mark.parametrize("coordinates", [2, 3])
def test_layers_of_user_elements_are_one_mesh(coordinates, read):
    mesh = read(
        f"{NODES}*User element, type=U1, nodes=4,\n coordinates={coordinates}, var=4\n1, 2, 11\n"
        f"*Element, type=U1, elset=solid\n{ELEMENTS}*Uel property, elset=solid\n1000., 0.\n"
        "*Element, type=CPS4, elset=shown\n102, 3, 6, 5, 2\n*Surface, name=skin\nsolid,\n"
    )
    assert len(mesh.cells) == 2 and select_cells(mesh, ("shown",)).tolist() == [False, True]
    assert sum(map(len, select_boundary(mesh, ("skin",)))) == 6


def test_assembly_with_a_turned_instance_and_a_reference_point(read):
    mesh = read(
        f"*Part, name=Spare\n*Node\n1, 9., 9.\n*End Part\n*Part, name=P\n{PLATE}"
        "*Nset, nset=Set-1\n1, 2, 3\n*End Part\n*Assembly, name=A\n*Instance, name=P-1, part=P\n"
        "10., 0., 0.\n10., 0., 0., 10., 0., 1., 90.\n*End Instance\n*Node\n1, 5., 5., 0.\n"
        "*Nset, nset=RP\n1,\n*Nset, nset=Set-1, instance=P-1\n4,\n*Nset, nset=end\nP-1.3\n"
        "*End Assembly\n*Step\n*Static\n*Boundary\nRP, 2, 2, 1.\n*End Step\n"
    )
    assert positions(mesh, "Set-1") == [[9, 0]] and positions(mesh, "end") == [[10, 2]]
    assert positions(mesh, "P-1.Set-1") == [[10, 0], [10, 1], [10, 2]]
    with refused("reference point"):
        positions(mesh, "RP")


def test_sets_and_surfaces(read):
    mesh = read(
        f"{PLATE}*Element, type=T3D3, elset=rod\n9, 1, 7, 2\n*Node\n7, .5, 0.\n"
        "*Elset, elset=first\n1\n*Nset, nset=grip, elset=first\n*Nset, nset=more\ngrip, 3\n"
        "*Nset, nset=edge\n1, 2, 3\n*Surface, name=edge\nall, S3\n"
        "*Surface, type=NODE, name=base\nedge, 1.\n*Nset, nset=stale\n1, 99\n"
    )
    assert positions(mesh, "rod") == POINTS[:2] and positions(mesh, "base") == BOTTOM
    assert len(positions(mesh, "grip")) == 4 and len(positions(mesh, "more")) == 5
    assert positions(mesh, "surface:edge") == TOP and positions(mesh, "node set:edge") == BOTTOM
    for name, cause in (("edge", '"surface:edge" or "node set:edge"'), ("stale", "lists 99")):
        with refused(cause):
            positions(mesh, name)


def test_mid_side_nodes(read):
    mesh = read(
        "*Node\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n5,.5,0\n6,1,.5\n7,.5,1\n8,0,.5\n*Element, type=CPE8\n"
        "1, 1, 2, 3, 4,\n5, 6, 7, 8\n*Nset, nset=bottom\n1, 5, 2\n*Nset, nset=mid\n7\n"
    )
    assert positions(mesh, "bottom") == POINTS[:2]
    with refused("mid-side node, and was dropped, because"):
        positions(mesh, "mid")


def test_collapsed_quadrilateral_is_a_triangle(read):
    mesh = read(f"{NODES}*Element, type=CPE4\n1, 1, 2, 5, 4\n2, 2, 3, 5, 5\n")
    assert mesh.cells.shape == (3, 3) and len(mesh.exterior_facets) == 5


def test_data_in_other_files(read):
    mesh = read(
        "*Node, input=nodes.inp\n*Element, type=CPE4\n*Include, input=.\\elements.inp\n",
        nodes=NODES.removeprefix("*Node\n"),
        elements=ELEMENTS,
    )
    assert mesh.points.tolist() == POINTS and len(mesh.cells) == 2


@pytest.mark.parametrize(
    "text, cause",
    [
        ("*Equation\n2\n1, 1, 1., 4, 1, -1.", r"\*Equation joins nodes"),
        ("*MPC\nTIE, 1, 4", r"\*MPC joins nodes"),
        ("*NMAP, nset=a, type=scale", r"\*NMAP is not supported"),
        ("*Step\n*Model Change, remove\nall", r"\*Model Change is not supported"),
        ("*Node, system=S\n9, 1, 2, 3", "SYSTEM=S"),
        ("*Ngen, line=C\n1, 3, 1, 5", "straight lines"),
        ("*Surface, name=a, combine=union\nb, c", "'combine'"),
        ("*Element, type=COH2D4\n9, 1, 2, 5, 4", "'COH2D4'"),
        ("*Node\n1, 3., 3.", "different places have the number 1"),
        ("*Node\n9, 0,25, 1", "decimal comma"),
        ("*Nset, nset=a, generate\n1, 9000000000, 1", "limit is 50,000,000"),
        ("*Node\n9000000000, 5, 5\n*Ngen\n6, 9000000000", "limit is 5,000,000"),
        ("*Elgen\n1, 3000, 1, 1, 3000, 1, 1, 3000", "limit is 5,000,000"),
        ("*Nset, nset=a\n1\n" + "*Nset, nset=a\na, a\n" * 99, "limit is 50,000,000"),
        ("*Include, input=deck.inp", "includes itself"),
        ("*Include, input=none.inp", "none.inp, which is missing"),
    ],
)
def test_what_is_not_applied_is_refused_by_name(text, cause, read):
    with refused(cause):
        read(f"{PLATE}{text}\n")


@pytest.mark.parametrize(
    "text",
    [
        "*End",
        "*Element, type=B31, elset=edge\n8, 1, 2, 4\n9, 2, 3\n*Heading",
        "*Element, type=MASS, elset=m\n9, 1\n*Mass, elset=m\n2.5",
        "*Material, name=soil\n*Cap Plasticity\n*Shear Test Data\n*Step\n*Soils\n*Modal Output",
        "*Node\n1, 0., 0., 0., , 1.",
    ],
)
def test_what_cannot_change_the_mesh_is_passed_over(text, read):
    mesh = read(f"{PLATE}{text}\n")
    assert mesh.points.tolist() == POINTS and len(mesh.cells) == 2


def test_whole_deck_is_not_said_to_be_cut_off(read):
    with refused("^(?!.*cut off).*Nfill is not supported"):
        read(f"{PLATE}*Nfill\na, b, 2, 1\n")
    with refused("Nfi is not supported.*ends within a line"):
        read(f"{PLATE}*Nfi")


@pytest.mark.parametrize("levels, width, cause", [(11, 1, "10 levels"), (9, 10, "1,000 files")])
def test_limits_of_includes(levels, width, cause, read):
    files = {f"f{i}": f"*Include, input=f{i + 1}.inp\n" * width for i in range(levels)}
    with refused(cause):
        read(f"{PLATE}*Include, input=f0.inp\n", **files, **{f"f{levels}": "** the last\n"})


def test_flat_deck_that_is_cut_off(read):
    with refused("seems cut off"):
        read(PLATE[: PLATE.rindex("\n2,")])
    with pytest.warns(UserWarning, match="cut off"):
        read(f"{PLATE}*Nset, nset=a\n1, 2")
