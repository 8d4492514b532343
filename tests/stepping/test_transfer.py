"""Functions on their way to a finer mesh."""

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI
from problems import ROOT, refused
from pytest_mpi import parallel_assert
from ranks import assert_close

from firedrake_pfspin.fracture.supports import node_positions
from firedrake_pfspin.meshes.conversion.tidying import tidied
from firedrake_pfspin.meshes.conversion.to_simplices import as_simplices
from firedrake_pfspin.meshes.distribution import distribute, distribute_gathered, gathered
from firedrake_pfspin.meshes.readers.files import read_file
from firedrake_pfspin.meshes.refinement.bisection import refined
from firedrake_pfspin.stepping.adaptive.transfer import Transfer


@pytest.fixture(scope="module")
def slit():
    """The slit plate, a refinement of it, and the marker of its lower half."""
    first = tidied(as_simplices(read_file(ROOT / "tests" / "data" / "slit.msh")))
    lower = {1: np.flatnonzero(first.centroids[:, 1] < 0.5)}
    coarse = distribute(first, {}, lower, fd.COMM_WORLD)
    data = gathered(coarse)
    data = data and refined(data, lambda corners, sizes: 0.03 + 0.2 * corners[:, 0, 0])
    return coarse, distribute_gathered(data, coarse.comm), 1


def carried(old, fine, **keywords):
    new = fd.Function(fd.FunctionSpace(fine, old.ufl_element()))
    Transfer(old.function_space().mesh(), fine)(old, new, **keywords)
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
    parallel_assert(np.abs(errors).max() < 0.13)


def test_quadratic_bound_stays_within_its_values(slit):
    coarse, fine, _ = slit
    old = fd.Function(fd.FunctionSpace(coarse, "CG", 2))
    old.dat.data[::3] = 1
    values = carried(old, fine, is_bound=True).dat.data_ro
    assert (values.min(), values.max()) == (0, 1)


def random_pair(dimension, seed):
    """A box of uneven cells, in any units and far from the origin, and a refinement of it."""
    numbers = np.random.default_rng(seed)
    coarse = fd.UnitSquareMesh(4, 3) if dimension == 2 else fd.UnitCubeMesh(2, 2, 2)
    unit, centre = 10 ** numbers.uniform(-6, 3), numbers.random(dimension)
    x = coarse.coordinates.dat.data
    x[:] = unit * (7 + x + 0.15 * np.sin(np.pi * x) * numbers.random(dimension))

    def wanted(corners, sizes):
        away = np.linalg.norm(corners.mean(axis=1) / unit - 7 - centre, axis=1)
        return unit * (0.1 * dimension - 0.1 + 0.5 * away)

    data = gathered(coarse)
    return coarse, distribute_gathered(data and refined(data, wanted), coarse.comm)


def random_element(cell, numbers):
    family = numbers.choice(["CG", "DG"])
    variant = numbers.choice(["equispaced", "spectral"])
    scalar = fd.FiniteElement(
        family, cell, int(numbers.integers(family == "CG", 4)), variant=variant
    )
    shapes = scalar, fd.VectorElement(scalar), fd.VectorElement(scalar, dim=5)
    tensors = fd.TensorElement(scalar, shape=(3, 2)), fd.TensorElement(scalar, symmetry=True)
    return (*shapes, *tensors)[numbers.integers(5)]


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_what_the_old_mesh_has_the_new_one_has_exactly(dimension, seed):
    """Firedrake evaluates both at random points."""
    (coarse, fine), numbers = random_pair(dimension, seed), np.random.default_rng([dimension, seed])
    least = coarse.comm.allreduce(coarse.coordinates.dat.data_ro.min(), MPI.MIN)
    points = least * (1 + numbers.random((200, dimension)) / 7)
    evaluators, transfer = (
        [fd.PointEvaluator(m, points) for m in (coarse, fine)],
        Transfer(coarse, fine),
    )
    for _ in range(4):
        element = random_element(coarse.ufl_cell(), numbers)
        old, new = (fd.Function(fd.FunctionSpace(mesh, element)) for mesh in (coarse, fine))
        old.dat.data[...] = np.random.default_rng(coarse.comm.rank).random(old.dat.data.shape)
        transfer(old, new)
        for before, after in zip(*(components(f) for f in (old, new)), strict=True):
            found, expected = evaluators[1].evaluate(after), evaluators[0].evaluate(before)
            assert_close(found, expected, atol=1e-9, err_msg=str(element))


def components(function):
    """The first and the last that are stored."""
    space, values = function.function_space(), function.dat.data_ro
    element = space.ufl_element()
    scalars = fd.FunctionSpace(space.mesh(), (element.sub_elements or [element])[0])
    for column in (0, -1):
        part = fd.Function(scalars)
        part.dat.data[:] = values.reshape(len(values), -1)[:, column]
        yield part


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("dimension, degree", [(2, 1), (2, 2), (3, 1)])
def test_bound_on_the_boundary_stays_there_and_nowhere_else(dimension, degree):
    for seed, none in enumerate((np.inf, -np.inf, 1e20, -1e300)):
        coarse, fine = random_pair(dimension, seed)
        old, expected = (
            fd.Function(fd.VectorFunctionSpace(m, "CG", degree)) for m in (coarse, fine)
        )
        for bound in (old, expected):
            space, x = bound.function_space(), node_positions(bound.function_space()).dat.data_ro
            top = fd.DirichletBC(space, 0, 2).nodes
            bound.dat.data[...] = none
            bound.dat.data[top[top < len(x)], 1] = x[top[top < len(x)], 1]
        found, expected = carried(old, fine, is_bound=True).dat.data_ro, expected.dat.data_ro
        is_held = abs(expected) < 1e10
        assert_close(found[is_held], expected[is_held], rtol=1e-12)
        parallel_assert((found[~is_held] * np.sign(none) > 1e15).all())


@pytest.mark.parallel([1, 2])
def test_what_cannot_be_carried_is_refused(slit):
    coarse, fine, _ = slit
    for family, variant in ("RT", None), ("CR", None), ("DG", "integral"), ("CG", "alfeld"):
        with refused("'flux' of the family .* cannot be carried"):
            space = fd.FunctionSpace(coarse, family, 1, variant=variant)
            carried(fd.Function(space, name="flux"), fine)
    old = fd.Function(fd.FunctionSpace(coarse, "CG", 1), name="gap")
    old.dat.data[:], old.dat.data[::2] = np.inf, -np.inf
    with refused("gap.* has both signs of infinity"):
        carried(old, fine)
    with refused("no refinement"):
        Transfer(fine, coarse)
