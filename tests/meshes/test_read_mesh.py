"""Mesh files in a user's own script."""

import tempfile
from pathlib import Path

import firedrake as fd
import meshio
import numpy as np
import pytest
from problems import plate, refused, solved
from pytest_mpi import parallel_assert
from random_meshes import FORMATS, by_meshio, random_box

from firedrake_pfspin.meshes import read_mesh


@pytest.fixture
def folder():
    """Only rank 0 has the files."""
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def measures(mesh, boundaries, regions):
    one = fd.Constant(1)
    volumes = [fd.assemble(one * fd.dx(marker, domain=mesh)) for marker in regions]
    return volumes + [fd.assemble(one * fd.ds(marker, domain=mesh)) for marker in boundaries]


@pytest.mark.parallel([1, 2])
def test_markers_serve_measures_and_conditions(folder):
    for name, types in (
        ("text-41.MSH", ("triangle", "quad")),
        ("abaqus.inp", ("hexahedron",)),
        ("salome.med", ("hexahedron", "wedge", "pyramid")),
    ):
        box = random_box(3, types)
        FORMATS[name][0](folder / name, box)
        mesh, boundaries, regions = read_mesh(str(folder / name))
        markers = [boundaries["bottom"], boundaries["TOP"]], [regions["left"], regions["right"]]
        assert measures(mesh, *markers) == pytest.approx(box.measures())
        held = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
        fd.DirichletBC(held.function_space(), 1, boundaries["top"]).apply(held)
        is_on_top = mesh.coordinates.dat.data_ro[:, 1] == box.sides[1]
        parallel_assert((held.dat.data_ro == is_on_top).all())
        with refused("Did you mean 'top'"):
            boundaries["tops"]
        assert "tops" not in boundaries and boundaries.get("tops") is None
    with refused("Cannot read"):
        read_mesh(folder / "none.msh")


def test_numbers_are_firedrakes_own(folder):
    FORMATS["text-22.msh"][0](folder / "a.msh", random_box(5, ("triangle",)))
    tagged = read_mesh(folder / "a.msh")
    assert dict(tagged.boundaries) == dict(tagged.regions) == {"1": 1, "2": 2}
    theirs = measures(fd.Mesh(str(folder / "a.msh")), (1, 2), (1, 2))
    assert measures(tagged.mesh, (1, 2), (1, 2)) == pytest.approx(theirs)


@pytest.mark.parallel([1, 2])
def test_groups_that_overlap_or_share_a_name(folder):
    (folder / "a.inp").write_text(
        "*Node\n1,0,0\n2,1,0\n3,3,0\n4,0,1\n5,1,1\n6,3,1\n*Element, type=CPS4, elset=all\n"
        "1,1,2,5,4\n2,2,3,6,5\n*Elset, elset=wide\n2\n*Nset, nset=1\n1,2,3\n*Surface, name=1\n"
        "wide, S1\n*Nset, nset=pin\n6\n*Nset, nset=joint\n2,5\n"
    )
    mesh, boundaries, regions = read_mesh(folder / "a.inp")
    assert set(boundaries) == {"node set:1", "surface:1", "pin", "joint"}
    with refused("ambiguous"):
        boundaries[1]
    markers = [boundaries["node set:1"], boundaries["surface:1"]], [regions["all"], regions["wide"]]
    assert measures(mesh, *markers) == pytest.approx([3, 2, 3, 2])
    assert fd.assemble(fd.Constant(1) * fd.dS(boundaries["joint"], domain=mesh)) == pytest.approx(1)
    held = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    fd.DirichletBC(held.function_space(), 1, boundaries["pin"]).apply(held)
    assert fd.assemble(held * fd.dx) == pytest.approx(0.5)


def test_boundaries_in_a_second_file(folder):
    box = random_box(1, ("triangle",))
    by_meshio(folder / "mesh.xdmf", box, facets=False)
    ((_, lines, tags),) = box.facets()
    edges = meshio.Mesh(box.points, [("line", lines)], cell_data={"tags": [tags]})
    meshio.write(folder / "facets.xdmf", edges)
    files = {"file": str(folder / "mesh.xdmf"), "facets": str(folder / "facets.xdmf")}
    mesh, *_ = read_mesh(files["file"], facets=files["facets"])
    assert measures(mesh, (1, 2), (1, 2)) == pytest.approx(box.measures())
    case = plate(
        mesh=files | {"outline": [], "size": None},
        support=[{"where": 1, "fix": "y"}, {"where": {"x": 0}, "fix": "x"}],
        load={"where": [2]},
    )
    expected = 1e-4 / (1 - 0.3**2) * np.divide(*box.sides)
    assert solved(case)[0][0]["reaction"] == pytest.approx(expected, rel=1e-4)
