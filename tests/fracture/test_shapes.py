"""The built-in models on surfaces, on cells of any shape, and in rubber."""

import firedrake as fd
import numpy as np
import pytest
from problems import refused

from firedrake_pfspin.fracture import AT1, Bounds, FractureModel, Material, no_split
from firedrake_pfspin.fracture.cell_size import cell_widths


def fields_on(mesh, degree=1):
    return (
        fd.Function(fd.VectorFunctionSpace(mesh, "CG", degree)),
        fd.Function(fd.FunctionSpace(mesh, "CG", 1)),
    )


def test_sphere_is_a_membrane():
    mesh, material = fd.UnitIcosahedralSphereMesh(2), Material.from_young_poisson(1e3, 0.3, 1, 0.2)
    (u, c), x = fields_on(mesh), fd.SpatialCoordinate(mesh)
    model, area = FractureModel(material, plane_stress=True), fd.assemble(1 * fd.dx(mesh))
    u.interpolate(1e-3 * fd.cross(fd.as_vector([0, 0, 1]), x))
    assert fd.assemble(model.elastic_energy(u, c)) == pytest.approx(0, abs=1e-20)
    u.interpolate(1e-3 * x)
    assert fd.assemble(model.elastic_energy(u, c)) == pytest.approx(1e-3 / 0.7 * area)
    assert fd.assemble(fd.tr(model.stress(u, c)) * fd.dx(degree=0)) == pytest.approx(2 / 0.7 * area)


@pytest.mark.parallel([1, 2])
def test_cells_are_as_wide_as_their_rows():
    squares = fd.UnitSquareMesh(4, 4, quadrilateral=True)
    for mesh, tolerance in [
        (fd.UnitSquareMesh(4, 4), 1e-12),
        (squares, 1e-12),
        (fd.ExtrudedMesh(squares, 3, 0.01), 1e-12),
        (fd.BoxMesh(4, 4, 1, 1, 1, 3, hexahedral=True), 1e-12),
        (fd.UnitCubeMesh(4, 4, 4), 0.12),
    ]:
        widths = np.concatenate(mesh.comm.allgather(cell_widths(mesh).dat.data_ro))
        assert widths == pytest.approx(0.225 if mesh.ufl_cell().is_simplex else 0.25, rel=tolerance)


def test_linear_elements_are_refused_where_they_lock():
    mesh, rubber = fd.UnitSquareMesh(2, 2), Material.from_young_poisson(1, 0.4999, 1, 0.2)
    with refused("lock at Poisson's ratio 0.4999.*degree 2"):
        FractureModel(rubber, AT1, no_split).elastic_energy(*fields_on(mesh))
    for keywords, degree in (({}, 2), ({"plane_stress": True}, 1), ({"may_lock": True}, 1)):
        energy = FractureModel(rubber, **keywords).elastic_energy(*fields_on(mesh, degree))
        assert energy.integrals()


def test_round_off_does_not_raise_the_lower_bound_above_the_upper():
    mesh = fd.UnitSquareMesh(2, 2)
    z = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1))
    rule = Bounds(FractureModel(Material.from_young_poisson(1, 0.3, 1, 1)), z)
    z.subfunctions[1].assign(1 + 1e-14)
    rule.advance()
    assert rule.bounds[0].subfunctions[1].dat.data_ro.max() == 1
