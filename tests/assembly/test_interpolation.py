"""The fast interpolation, against Firedrake's."""

import firedrake as fd
import numpy as np
import pytest
from ranks import assert_close

from firedrake_pfspin.assembly import interpolation


@pytest.mark.parallel([1, 3])
@pytest.mark.filterwarnings("error:The fast assembly")
@pytest.mark.parametrize(("family", "degree"), [("CG", 2), ("DG", 0)])
def test_values_follow_their_coefficients_at_all_nodes_or_at_some(family, degree):
    mesh = fd.UnitSquareMesh(5, 4)
    space, x = fd.VectorFunctionSpace(mesh, family, degree), fd.SpatialCoordinate(mesh)
    f, k = fd.Function(fd.FunctionSpace(mesh, "CG", 1)), fd.Constant(1.0)
    expression = fd.as_vector([fd.sin(k * x[0]), fd.max_value(f, 0.3)])
    nodes = np.arange(0, space.dof_dset.size * (mesh.comm.rank != 1), 7)
    whole, some = (interpolation.interpolator(expression, space, each) for each in (None, nodes))
    assert "firedrake" not in whole.__name__ + some.__name__
    f.interpolate(x[1] ** 2)
    k.assign(2.5)
    found = whole(), some()
    expected = fd.Function(space).interpolate(expression).dat.data_ro
    assert_close(found[0], expected.ravel(), atol=1e-14)
    assert_close(found[1], expected[nodes].ravel(), atol=1e-14)
