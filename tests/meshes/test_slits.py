"""Slits in an outline."""

import math

import numpy as np
import pytest
from problems import refused

from firedrake_pfspin.meshes.data import signed_volumes, vertices_of
from firedrake_pfspin.meshes.generation.by_netgen import generate
from firedrake_pfspin.meshes.generation.outline import Hole, Outline, Refinement
from firedrake_pfspin.meshes.generation.slits import Cut
from firedrake_pfspin.meshes.selection import select_boundary

SQUARE, HOLE = ((0, 0), (4, 0), (4, 4), (0, 4)), Hole((2, 2), 0.5)
#: The paths, and the area that they take away at a width of 0.1.
SLITS = {
    "inside": ([[(1, 1), (3, 2)]], 0.1 * 5**0.5),
    "from a side": ([[(0, 2), (1, 2)]], 0.1),
    "slanted from a side": ([[(0, 1), (2, 3)]], 0.1 * 8**0.5),
    "from outside": ([[(5, 2), (3, 2)]], 0.1),
    "from a corner": ([[(0, 0), (1, 1)]], 0.1 * 2**0.5 - 0.05**2),
    "kinked": ([[(0, 1), (1, 1), (1, 3)]], 0.3),
    "crossing": ([[(1, 2), (3, 2)], [(2, 1), (2, 3)]], 0.39),
    "right through": ([[(0, 2), (4, 2)]], 0.4),
    "along a side": ([[(1, 0.05), (2, 0.05)]], 0.1),
    "end to end": ([[(0, 2), (1, 2)], [(1, 2), (2, 2)]], 0.2),
}


def cuts_along(paths, width=0.1):
    return tuple(Cut(tuple(path), width) for path in paths)


def area(mesh):
    return np.abs(signed_volumes(mesh.points[mesh.cells])).sum()


@pytest.mark.parametrize("final_size", [None, 0.05])
@pytest.mark.parametrize("corners", [SQUARE, SQUARE[::-1]], ids=["anticlockwise", "clockwise"])
@pytest.mark.parametrize("name", SLITS)
def test_slit_takes_its_area_away(name, corners, final_size):
    paths, lost = SLITS[name]
    mesh = generate(Outline(corners, cuts=cuts_along(paths)), 1, 0.4, final_size=final_size)
    assert area(mesh) == pytest.approx(16 - lost, abs=1e-9)
    names = (1, 2, 3, 4, *(f"cut {i + 1}" for i in range(len(paths))))
    assert sum(map(len, select_boundary(mesh, names))) == len(mesh.exterior_facets)


@pytest.mark.parametrize("start", [(2, 2), (2.5, 2), (2.51, 2)])
def test_narrow_slit_starts_at_a_hole_that_stays_round(start):
    outline = Outline(SQUARE, (HOLE, Hole((1, 1), 0.3)), cuts_along([[start, (3.5, 2)]], 0.03))
    mesh = generate(outline, 1, 0.05)
    assert area(mesh) == pytest.approx(16 - 0.34 * math.pi - 0.03, abs=3e-3)
    rim, lips = (vertices_of(select_boundary(mesh, (name,))) for name in ("hole 1", "cut 1"))
    assert np.linalg.norm(mesh.points[rim] - 2, axis=1) == pytest.approx(0.5)
    assert len(np.intersect1d(rim, lips)) == 2


def test_slit_goes_with_quadrilaterals_and_a_lattice():
    zone = Refinement(((1, 2), (4, 2)), 1, 4, structured=True)
    outline = Outline(SQUARE, cuts=cuts_along([[(0, 2), (2, 2)]], 0.01))
    mesh = generate(outline, 0.4, 0.5, [zone], "quadrilateral")
    halves = np.vstack([mesh.cells[:, :3], mesh.cells[:, (0, 2, 3)]])
    assert np.abs(signed_volumes(mesh.points[halves])).sum() == pytest.approx(15.98)


def test_adaptive_mesh_has_edges_that_continue_the_slit():
    mesh = generate(Outline(SQUARE, cuts=cuts_along([[(0, 1), (1, 1.5)]])), 1, 0.4, final_size=0.05)
    x, y = mesh.points.T
    edges = mesh.edges[(np.abs(y - 1 - x / 2) < 1e-9)[mesh.edges].all(axis=1)]
    assert np.abs(np.diff(x[edges])).sum() == pytest.approx(3)


BAD = {
    "outside the body": ([(5, 1), (6, 1)], 0.1),
    r"cut\[1\].*outside the body": ([(1.9, 2), (2.1, 2)], 0.01),
    "width must be above 0": ([(0, 1), (1, 1)], 0),
    "too narrow": ([(0, 1), (1, 1)], 1e-9),
    "repeat a point": ([(0, 1), (0, 1)], 0.1),
    "turns back": ([(0, 1), (1, 1), (0.5, 1)], 0.1),
    "runs into itself": ([(0, 1), (1, 1), (1, 0.5), (0.5, 0.5), (0.5, 3)], 0.1),
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_slit_is_refused(cause):
    path, width = BAD[cause]
    with refused(cause):
        generate(Outline(SQUARE, (HOLE,), cuts_along([path], width)), 1, 0.4)
