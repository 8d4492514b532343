"""New vertices lie on the geometry's curves."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from netgen import geom2d, occ
from problems import plate, refused

from firedrake_pfspin.cases.run.doubts import coarse_curves
from firedrake_pfspin.cases.specimen.meshing import mesh_of
from firedrake_pfspin.cases.specimen.selections import lay_out
from firedrake_pfspin.meshes import read_mesh
from firedrake_pfspin.meshes.distribution import gathered
from firedrake_pfspin.meshes.refinement.bisection import bisect

CENTRE, RADIUS = np.array([0.5, 0.5]), 0.2
HOLE = {"holes": [{"centre": CENTRE.tolist(), "radius": RADIUS}], "adapt": True}
IN2D = """splinecurves2dv2
2
points
1 0 0
2 1 0
3 1 1
4 0 1
5 0.7 0.5
6 0.7 0.7
7 0.5 0.7
8 0.3 0.7
9 0.3 0.5
10 0.3 0.3
11 0.5 0.3
12 0.7 0.3
segments
1 0 2 1 2 -bc=1
1 0 2 2 3 -bc=1
1 0 2 3 4 -bc=1
1 0 2 4 1 -bc=1
0 1 3 5 6 7 -bc=2
0 1 3 7 8 9 -bc=2
0 1 3 9 10 11 -bc=2
0 1 3 11 12 5 -bc=2
materials
1 plate
"""
CSG = """algebraic3d
solid body = orthobrick(0, 0, 0; 1, 1, 0.2) and not cylinder(0.5, 0.5, -1; 0.5, 0.5, 2; 0.2);
tlo body;
"""


def from_file(folder, name):
    path = folder / name
    if name.endswith(".step"):
        face = occ.WorkPlane().Rectangle(1, 1).Face() - occ.Circle((0.5, 0.5), RADIUS).Face()
        (occ.Prism(face, occ.Vec(0, 0, 0.2)) if "solid" in name else face).WriteStep(str(path))
    else:
        path.write_text(IN2D if name.endswith(".in2d") else CSG)
    return read_mesh(path, size=0.25).mesh


def by_netgen():
    geometry = geom2d.SplineGeometry()
    geometry.AddRectangle((0, 0), (1, 1))
    geometry.AddCircle((0.5, 0.5), RADIUS, leftdomain=0, rightdomain=1)
    return fd.Mesh(geometry.GenerateMesh(maxh=0.25))


def radii(points):
    return np.linalg.norm(points[:, :2] - CENTRE, axis=1)


def check_refined(mesh, tolerance, projection=None):
    """Two passes and more, on one side of the hole."""
    size = 0.001 if mesh.shape.dimension == 2 else 0.015

    def wanted(corners, sizes):
        return size + 0.5 * np.linalg.norm(corners.mean(axis=1)[:, :2] - (0.7, 0.5), axis=1)

    fine, origins = bisect(mesh, wanted, projection=projection)
    facets = fine.points[fine.exterior_facets]
    is_side = np.ptp(facets[:, :, -1], axis=1) > 1e-9 if mesh.shape.dimension == 3 else slice(None)
    rim = np.unique(fine.exterior_facets[is_side])
    is_hole = radii(fine.points[rim]) < 0.3
    assert (rim[is_hole] >= len(mesh.points)).sum() > 8
    np.testing.assert_allclose(radii(fine.points[rim[is_hole]]), RADIUS, rtol=tolerance)
    assert radii(origins[rim[is_hole]]).min() < (1 - 10 * tolerance) * RADIUS
    assert np.abs(np.abs(fine.points[rim[~is_hole], :2] - 0.5).max(axis=1) - 0.5).max() < 1e-9


@pytest.mark.parametrize(
    "changes", [{}, {"thickness": 0.1}, {"refine": [{"points": [[0.1, 0.1]], "structured": True}]}]
)
def test_hole_of_an_outline(changes):
    check_refined(mesh_of(plate(mesh=HOLE | changes, material={"length_scale": 0.05})), 1e-6)


@pytest.mark.parametrize("name", ["plane.in2d", "solid.geo", "plane.step", "solid.step"])
def test_geometry_file(name, tmp_path):
    check_refined(gathered(from_file(tmp_path, name)), 1e-4)


def test_mesh_that_a_script_has_from_netgen():
    check_refined(gathered(mesh := by_netgen()), 1e-4)
    mesh.coordinates.dat.data[:] *= 1e-3
    with pytest.warns(RuntimeWarning, match="moved off the geometry"):
        assert gathered(mesh).curves is None


def onto_hole(points):
    return CENTRE + RADIUS * (points - CENTRE) / radii(points)[:, None]


def test_scripts_own_projection():
    mesh = replace(gathered(by_netgen()), curves=None)
    markers = [
        int(g.name) for g, p in mesh.boundaries.items() if radii(mesh.points[p[1][0]])[0] < 0.3
    ]
    check_refined(mesh, 1e-12, dict.fromkeys(markers, onto_hole))
    check_refined(mesh, 1e-12, lambda x: np.where(radii(x)[:, None] < 0.3, onto_hole(x), x))
    for message, projection in {
        "names the marker 77": {77: onto_hole},
        "and gave": {markers[0]: lambda points: points[:, 0]},
        "more than half of its edge": {markers[0]: lambda points: points + 1},
    }.items():
        with refused(message):
            check_refined(mesh, 1e-12, projection)


@pytest.mark.parametrize("thickness", [{}, {"thickness": 0.1}])
def test_coarse_curve_gets_a_warning_and_corners_do_not(thickness):
    def warnings(length_scale, **mesh):
        supports = [{"where": {"y": 0}}]
        case = plate(
            mesh=mesh | thickness, material={"length_scale": length_scale}, support=supports
        )
        return coarse_curves(case, lay_out(case))

    (warning,) = warnings(0.005, holes=HOLE["holes"])
    assert "too coarse for l = 0.005" in warning
    assert not warnings(0.1, holes=HOLE["holes"]) and not warnings(0.005, **HOLE)
    chamfered = [[0, 0], [1, 0], [1, 0.5], [0.6, 0.5], [0.5, 0.6], [0.5, 1], [0, 1]]
    assert not warnings(0.005, outline=chamfered)
