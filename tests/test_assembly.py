import firedrake as fd
import numpy as np
import pytest

from firedrake_pfspin.solvers.assembly import matrix_assembler, scalar_assembler, vector_assembler


@pytest.mark.parallel([1, 3])
def test_scatter_matches_firedrake_on_cells_facets_and_subdomains():
    mesh = fd.UnitSquareMesh(9, 2)  # of three ranks, some own no part of the left edge
    x, y = fd.SpatialCoordinate(mesh)
    u = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 2))
    weight = fd.Constant(1.0)
    energy = (
        weight * fd.inner(u, u) ** 2 * fd.dx(degree=2)
        + u[0] ** 3 * fd.ds(1, degree=2)
        + fd.avg(u[1]) ** 3 * fd.dS(degree=2)
    )
    residual = fd.derivative(energy, u)
    jacobian = fd.derivative(residual, u)
    scalar, vector = scalar_assembler(energy, None), vector_assembler(residual, None)
    matrix = matrix_assembler(jacobian, None)
    for scale in (1, 2):
        u.interpolate(scale * fd.as_vector([1 + x * y, fd.sin(x)]))
        weight.assign(scale)
        assert scalar() == pytest.approx(fd.assemble(energy), rel=1e-13)
        np.testing.assert_allclose(vector(), fd.assemble(residual).dat.data_ro.ravel(), atol=1e-12)
        matrix.assemble()
        assert (matrix.matrix - fd.assemble(jacobian).petscmat).norm() < 1e-12
