"""Our energy, residuals and blocks against `firedrake.assemble`, on generated forms."""

import gc
import random
import threading
from types import SimpleNamespace

import firedrake as fd
import numpy as np
import pytest
from problems import TIGHT, Coupled, with_subdomain
from pytest_mpi import parallel_assert
from ranks import assert_close

from firedrake_pfspin import preset
from firedrake_pfspin.assembly import checked, compiling, direct
from firedrake_pfspin.assembly.checked import (
    matrix_assembler,
    scalar_assembler,
    vector_assembler,
)
from firedrake_pfspin.solvers.problem.field_forms import FieldForms
from firedrake_pfspin.solvers.problem.fields import FieldGroups
from firedrake_pfspin.solvers.problem.split_problem import SplitProblem

# The way back to Firedrake's own assembly must not hide a fault.
pytestmark = pytest.mark.filterwarnings("error:The fast assembly")

MESHES = [
    lambda: fd.UnitSquareMesh(4, 3),
    lambda: fd.UnitSquareMesh(4, 3, quadrilateral=True),
    lambda: fd.UnitCubeMesh(2, 1, 1),
]
ELEMENTS = [("CG", 1), ("CG", 2), ("DG", 1)]


def generated(seed):
    """An energy and its unknown. Each datum multiplies one term, so it is missing from some
    blocks, and the unknown is made at a random place among the data."""
    chance = random.Random(seed)
    mesh = with_subdomain(MESHES[seed % len(MESHES)]())
    scalars, vectors = fd.FunctionSpace, fd.VectorFunctionSpace
    kinds = chance.sample([vectors, scalars], 2)
    space = fd.MixedFunctionSpace([kind(mesh, *chance.choice(ELEMENTS)) for kind in kinds])
    makers = [
        lambda: fd.Constant(1.0),
        lambda: fd.Constant([1.0, 1.0]),
        lambda: fd.Function(scalars(mesh, *chance.choice([*ELEMENTS, ("DG", 0)]))),
        lambda: fd.Function(vectors(mesh, "CG", 1)),
        lambda: fd.Function(scalars(mesh, "R", 0)),
        lambda: fd.Function(space),
    ]
    data = [chance.choice(makers)() for _ in range(chance.randint(1, 3))]
    data.append(fd.Function(scalars(mesh, "CG", 1)))
    z = fd.Function(space)
    data += [chance.choice(makers)() for _ in range(chance.randint(0, 3))]
    u, c = (fd.split(z)[kinds.index(kind)] for kind in (vectors, scalars))
    terms = [1, c, u[0], c**3, u[1] ** 3, c * u[0] ** 2, fd.inner(fd.grad(c), fd.grad(c))]

    energy = (c**2 * fd.inner(fd.grad(u), fd.grad(u)) + c**2) * fd.dx(degree=2)
    for datum in chance.sample(data, len(data)):
        integrand = (datum[1] if datum.ufl_shape else datum) * chance.choice(terms)
        measure = chance.choice([fd.dx, fd.dx(7), fd.ds, fd.ds(1), fd.dS])(domain=mesh, degree=2)
        if measure.integral_type() == "interior_facet":
            integrand = fd.avg(integrand) + fd.jump(c) ** 2
        energy += integrand * measure
    return energy, z, data


def fill(holder, numbers):
    for field in holder.subfunctions:
        if isinstance(field, fd.Constant) or field.ufl_element().family() == "Real":
            field.dat.data[...] = numbers.uniform(1, 2, field.dat.data.shape)
        else:
            own = np.random.default_rng([numbers.integers(99), fd.COMM_WORLD.rank])
            field.dat.data[...] = own.uniform(1, 2, field.dat.data.shape)


def check_against_firedrake(seed):
    energy, z, data = generated(seed)
    residual = fd.derivative(energy, z)
    jacobian = fd.derivative(residual, z)
    context = SimpleNamespace(
        solution=z,
        energy=energy,
        residual=residual,
        jacobian=jacobian,
        bcs=(),
        compiler_parameters=None,
        before_residual=None,
        before_jacobian=None,
    )
    problem = SplitProblem(FieldForms(context), FieldGroups(z.function_space(), [(0,), (1,)]))
    numbers = np.random.default_rng(seed)
    for _ in range(2):
        for holder in (z, *data):
            fill(holder, numbers)
        with z.dat.vec_ro as vector:
            problem.start_from(vector)
        assert problem.energy() == pytest.approx(fd.assemble(energy), rel=1e-12)
        forces, matrix = (
            fd.assemble(residual),
            fd.assemble(jacobian, mat_type="nest", sub_mat_type="aij"),
        )
        for row in range(2):
            expected = forces.subfunctions[row].dat.data_ro.ravel()
            assert_close(problem.residual(row), expected, rtol=1e-10, atol=1e-11)
            for column in range(2):
                block = matrix.petscmat.getNestSubMatrix(row, column)
                assert (
                    problem.matrices.assembled(row, column) - block
                ).norm() < 1e-12 * block.norm()


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 2)) for seed in range(24)]
)
def test_generated_forms(seed):
    check_against_firedrake(seed)


@pytest.mark.parallel([1, 3])
def test_direct_assembly_matches_firedrake_on_cells_facets_and_subdomains():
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
        assert_close(vector(), fd.assemble(residual).dat.data_ro.ravel(), atol=1e-12)
        matrix.assemble()
        assert (matrix.matrix - fd.assemble(jacobian).petscmat).norm() < 1e-12


def solve_with_earlier_function():
    """`source` is made before z, and drops out of the Jacobian."""
    mesh = fd.UnitSquareMesh(5, 5)
    source = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).assign(0.1)
    coupled = Coupled(mesh)
    coupled.energy -= source * coupled.z[2] * fd.dx(degree=4)
    coupled.solver(preset("fast") | TIGHT).solve()
    assert coupled.distance_to_newton() < 1e-9
    parallel_assert((source.dat.data_ro == 0.1).all() and float(coupled.source) == 1)


def test_function_that_is_older_than_the_unknown():
    solve_with_earlier_function()


@pytest.mark.parallel([1, 2])
def test_wrong_assembly_is_noticed_and_replaced(monkeypatch):
    assemble = direct.SparseSums.assemble
    error = 1e-5 if fd.COMM_WORLD.rank == fd.COMM_WORLD.size - 1 else 0

    def wrongly(self):
        assemble(self)
        self.values *= 1 + error

    monkeypatch.setattr(direct.SparseSums, "assemble", wrongly)
    with pytest.warns(RuntimeWarning, match="another result than Firedrake's"):
        solve_with_earlier_function()


@pytest.mark.parallel([1, 2])
def test_matrix_that_firedrake_gets_wrong_is_not_taken(monkeypatch):
    space = fd.VectorFunctionSpace(fd.UnitSquareMesh(3, 3), "CG", 1)
    form = fd.div(fd.TrialFunction(space)) * fd.TestFunction(space.sub(0).collapse()) * fd.dx
    by_firedrake = checked._matrix_by_firedrake
    monkeypatch.setattr(checked, "_matrix_by_firedrake", lambda a, p: by_firedrake(2 * a, p))
    assembler = checked.matrix_assembler(form, None)
    assembler.assemble()
    assert assembler.matrix.norm() == pytest.approx(fd.assemble(form).petscmat.norm())


def test_swapped_coefficients_are_noticed_although_they_are_equal(monkeypatch):
    space = fd.FunctionSpace(fd.UnitIntervalMesh(3), "CG", 1)
    a, b = fd.Function(space), fd.Function(space)
    loops = direct._loops
    monkeypatch.setattr(direct, "_loops", lambda form, p: loops(fd.replace(form, {a: b, b: a}), p))
    with pytest.warns(RuntimeWarning, match="another result"):
        assemble = scalar_assembler((a + 2 * b) * fd.dx, None)
    a.assign(1)
    assert assemble() == pytest.approx(1)


def test_private_name_that_is_gone(monkeypatch):
    monkeypatch.setattr(
        "firedrake_pfspin._backend.loops.Integral", lambda local, *others: local.no_such_name
    )
    with pytest.warns(RuntimeWarning, match="does not fit this release.*no_such_name"):
        solve_with_earlier_function()


def test_energy_of_more_cells_than_partial_sums():
    mesh = fd.UnitIntervalMesh(2 * direct._PARTIAL_SUMS + 7)
    f = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    assemble = scalar_assembler(f * fd.dx, None)
    f.dat.data[:] = mesh.coordinates.dat.data_ro
    assert assemble() == pytest.approx(0.5, rel=1e-13)


def test_user_is_told_once_of_a_long_compilation(monkeypatch, capsys):
    monkeypatch.setattr(compiling, "_has_told", threading.Event())
    with compiling.compiling(fd.COMM_WORLD):
        pass
    assert not capsys.readouterr().err
    monkeypatch.setattr(compiling, "_PATIENCE", 0)
    for _ in range(2):
        with compiling.compiling(fd.COMM_WORLD):
            assert compiling._has_told.wait(60)
    assert capsys.readouterr().err.count("Compiling") == 1 and gc.isenabled()
