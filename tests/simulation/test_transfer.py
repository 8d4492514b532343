"""Functions on their way to a finer mesh."""

import firedrake as fd
import numpy as np
import pytest
from problems import ROOT, refused

from firedrake_pfspin.meshes.conversion.tidying import tidied
from firedrake_pfspin.meshes.conversion.to_simplices import as_simplices
from firedrake_pfspin.meshes.distribution import distribute, distribute_gathered, gathered
from firedrake_pfspin.meshes.readers.files import read_file
from firedrake_pfspin.meshes.refinement.bisection import refined
from firedrake_pfspin.simulation.adaptive.transfer import Transfer


@pytest.fixture(scope="module")
def slit():
    """The slit plate, a refinement of it, and the marker of its lower half."""
    first = tidied(as_simplices(read_file(ROOT / "tests" / "data" / "slit.msh")))
    lower = {1: np.flatnonzero(first.centroids[:, 1] < 0.5)}
    coarse = distribute(first, {}, lower, fd.COMM_WORLD)
    data = gathered(coarse)
    data = data and refined(data, lambda corners, sizes: 0.03 + 0.2 * corners[:, 0, 0])
    return coarse, distribute_gathered(data, coarse.comm), 1


def carried(old, fine):
    new = fd.Function(fd.FunctionSpace(fine, old.ufl_element()))
    Transfer(old.function_space().mesh(), fine)(old, new)
    return new


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("family, degree", [("CG", 1), ("DG", 0)])
def test_rough_field_is_the_same_on_each_side_of_a_slit(slit, family, degree):
    coarse, fine, lower = slit
    old = fd.Function(fd.VectorFunctionSpace(coarse, family, degree))
    old.dat.data[...] = np.random.default_rng(coarse.comm.rank).random(old.dat.data.shape)
    new = carried(old, fine)
    for measure in (fd.dx(lower), fd.ds):
        before, after = (fd.assemble(fd.inner(f, f) * measure) for f in (old, new))
        assert after == pytest.approx(before, rel=1e-7)


@pytest.mark.parallel([1, 2])
def test_history_at_quadrature_points_stays_in_its_cell(slit):
    coarse, fine, _ = slit
    element = fd.FiniteElement("Quadrature", fd.triangle, 2, quad_scheme="default")

    def history(mesh):
        x, y = fd.SpatialCoordinate(mesh)
        return fd.Function(fd.FunctionSpace(mesh, element)).interpolate(
            x + fd.conditional(y < 0.5, 10, 0)
        )

    errors = carried(history(coarse), fine).dat.data_ro - history(fine).dat.data_ro
    assert np.abs(errors).max() < 0.13


def test_quadratic_phase_field_stays_within_its_bounds(slit):
    coarse, fine, _ = slit
    old = fd.Function(fd.FunctionSpace(coarse, "CG", 2))
    old.dat.data[::3] = 1
    values = carried(old, fine).dat.data_ro
    assert (values.min(), values.max()) == (0, 1)


def test_field_without_point_values_is_refused(slit):
    with refused("'flux' of the family Raviart-Thomas"):
        carried(fd.Function(fd.FunctionSpace(slit[0], "RT", 1), name="flux"), slit[1])
