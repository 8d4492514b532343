"""Bisection keeps the body and its groups, and a Firedrake mesh survives the way to rank 0."""

import firedrake as fd
import numpy as np
import pytest
from problems import refused, with_subdomain

from firedrake_pfspin.meshes.data import MeshData, are_among, vertices_of
from firedrake_pfspin.meshes.distribution import distribute_gathered, gathered
from firedrake_pfspin.meshes.groups import Group
from firedrake_pfspin.meshes.refinement import bisection
from firedrake_pfspin.meshes.refinement.bisection import (
    SLACK,
    Demand,
    graded,
    refined,
    simplex_sizes,
)

MESHES = {2: lambda: fd.UnitSquareMesh(4, 3), 3: lambda: fd.UnitCubeMesh(2, 2, 1)}


def around(point, size):
    return graded(Demand(np.array([point], float), np.array([size]), np.array([2 * size])))


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("dimension", MESHES)
def test_moved_mesh_keeps_its_measures(dimension):
    coarse = MESHES[dimension]()
    coarse.coordinates.dat.data[:, 0] *= 3
    coarse = with_subdomain(coarse)
    data = gathered(coarse)
    data = data and refined(data, around([1.5, 0, 0][:dimension], 0.08 * (2 * dimension - 3)))
    fine = distribute_gathered(data, coarse.comm)
    assert fine.comm.allreduce(fine.cell_set.size) > 200
    for measure in (fd.dx, fd.dx(7), fd.ds, fd.ds(1), fd.ds(3)):
        moments = [fd.assemble(fd.SpatialCoordinate(m)[0] * measure) for m in (coarse, fine)]
        assert moments[1] == pytest.approx(moments[0], abs=1e-12)


@pytest.mark.parametrize("dimension, size", [(2, 0.01), (3, 0.12)])
def test_cells_are_small_where_asked_and_stay_well_shaped(dimension, size):
    point = [0.1, 0.1, 0][:dimension]
    fine = refined(gathered(MESHES[dimension]()), around(point, size))
    corners = fine.points[fine.cells]
    sizes, distances = simplex_sizes(corners), np.linalg.norm(fine.centroids - point, axis=1)
    assert sizes[distances < 2 * size].max() <= SLACK * size and sizes.min() > 0.4 * size
    assert sizes.max() > 3 * size
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    assert (volumes / sizes**dimension).min() > 0.15
    assert refined(fine, around(point, size)) is fine


@pytest.mark.parametrize("dimension, size", [(2, 0.04), (3, 0.2)])
def test_mesh_conforms_when_bisection_spreads_beyond_its_patch(dimension, size, monkeypatch):
    monkeypatch.setattr(bisection, "_RINGS", 1)
    mesh, chance = gathered(MESHES[dimension]()), np.random.default_rng(3)
    mesh.points[:] **= 1.5
    for point in chance.random((6, dimension)):
        mesh = refined(mesh, graded(Demand(point[None], np.array([size]), np.zeros(1))))
    marked = np.vstack([parts[-1] for parts in mesh.boundaries.values()])
    assert (
        len(marked) == len(mesh.exterior_facets) and are_among(marked, mesh.exterior_facets).all()
    )


def test_point_stays_a_point_and_an_edge_an_edge():
    cube = gathered(fd.UnitCubeMesh(1, 1, 1))
    origin = np.flatnonzero(~cube.points.any(axis=1))
    on_axis = np.flatnonzero(~cube.points[:, 1:].any(axis=1))
    groups = {Group("point"): [origin[None]], Group("edge"): [on_axis[None]]}
    fine = refined(MeshData(cube.points, "tetra", cube.cells, groups), around([0, 0, 0], 0.15))
    point, edge = (vertices_of(fine.boundaries[group]) for group in groups)
    assert fine.points[point].tolist() == [[0, 0, 0]] and len(edge) > 4
    assert edge.tolist() == np.flatnonzero(~fine.points[:, 1:].any(axis=1)).tolist()


@pytest.mark.parametrize(
    "mesh, cause",
    [
        (lambda: fd.UnitSquareMesh(2, 2, quadrilateral=True), "has quadrilateral cells"),
        (lambda: fd.UnitIcosahedralSphereMesh(), "or a shell"),
    ],
)
def test_other_meshes_are_refused(mesh, cause):
    with refused(cause):
        gathered(mesh())
