"""The factors in single precision and their patch, against dense solves."""

import firedrake as fd
import numpy as np
import pytest
from firedrake.petsc import PETSc
from problems import TIGHT, Coupled
from pyop2.exceptions import CompilationError
from ranks import assert_close
from scipy import sparse

from firedrake_pfspin import preset
from firedrake_pfspin.solvers.linear import library
from firedrake_pfspin.solvers.linear.factor import Factor
from firedrake_pfspin.solvers.linear.patched import PatchedFactor


def factorised(dense, is_definite=True, comm=PETSc.COMM_SELF, block=1, ends=None):
    rows = sparse.csr_matrix(dense + np.diag(np.diag(dense) == 0))
    rows.setdiag(np.diag(dense))
    rows = rows[slice(*ends)] if ends else rows
    sizes = [(rows.shape[0], len(dense))] * 2
    matrix = PETSc.Mat().createAIJ(
        sizes, block, csr=(rows.indptr, rows.indices, rows.data), comm=comm
    )
    return Factor(library.load_library(fd.COMM_WORLD), matrix, is_definite)


def inverse_by(solve, size, ends=(0, None)):
    columns = np.eye(size)[:, slice(*ends)].copy()
    for column in columns:
        solve(column, column)
    return columns


@pytest.mark.parametrize(
    "size, density", [(1, 1), (7, 0), (8, 1), (33, 1), (65, 1), (100, 0.5), (300, 0.01)]
)
@pytest.mark.parametrize("decades", [0, 3])
@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_factor_inverts_at_any_size_and_scale(size, density, decades, unit):
    numbers = np.random.default_rng(size)
    links = sparse.random(size, size, density, random_state=numbers).toarray()
    balanced = np.diag(1 + (links + links.T).sum(axis=0)) - links - links.T
    scales = np.outer(*[10 ** numbers.uniform(0, decades, size)] * 2) * unit
    inverse = inverse_by(factorised(balanced * scales).solve, size) * scales
    np.testing.assert_allclose(inverse @ balanced, np.eye(size), atol=2e-5)
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-13)


@pytest.mark.parametrize("size, density", [(1, 1), (7, 0), (33, 1), (100, 0.5), (300, 0.01)])
@pytest.mark.parametrize("unit", [1e-60, -1e60])
def test_lu_inverts_an_unsymmetric_saddle_with_rows_of_any_scale(size, density, unit):
    numbers = np.random.default_rng(size)
    links = sparse.random(size, size, density, random_state=numbers).toarray()
    signs = numbers.choice([-1, 1], size)
    balanced = np.diag(signs * (2 + (links + links.T).sum(axis=0))) - links
    rows, columns = 10 ** numbers.uniform(0, 3, (2, size))
    scales = np.outer(rows, columns) * unit
    inverse = inverse_by(factorised(balanced * scales, False).solve, size) * scales
    np.testing.assert_allclose(inverse.T @ balanced, np.eye(size), atol=2e-5)


@pytest.mark.parametrize("is_definite", [True, False])
def test_any_width_gives_the_inverse(is_definite, lanes):
    links = sparse.random(150, 150, 0.05, random_state=0).toarray()
    links = links + links.T if is_definite else links
    dense = np.diag(1 + (links + links.T).sum(axis=0)) - links
    inverse = inverse_by(factorised(dense, is_definite).solve, 150)
    np.testing.assert_allclose(inverse.T @ dense, np.eye(150), atol=2e-5)


@pytest.mark.parallel([2, 3])
@pytest.mark.parametrize("is_definite", [True, False])
@pytest.mark.parametrize(
    "cuts, density, block",
    [
        ((40, 70), 0.02, 1),
        ((0, 60), 0.02, 2),
        ((60, 120), 0.01, 3),
        ((2, 60), 1, 2),
        ((6, 9), 0, 3),
    ],
    ids=["even", "first rank empty", "last rank empty", "no interior", "no interface"],
)
def test_ranks_divide_the_factor(is_definite, cuts, density, block):
    comm, size = fd.COMM_WORLD, 120
    ends = [0, *cuts[: comm.size - 1], size][comm.rank : comm.rank + 2]
    links = sparse.random(size, size, density, random_state=1).toarray()
    links = links + links.T if is_definite else links
    dense = np.diag(1 + (links + links.T).sum(axis=0)) - links
    factor = factorised(dense, is_definite, comm, block, ends)
    inverse = np.hstack(comm.allgather(inverse_by(factor.solve, size, ends)))
    assert_close(inverse.T @ dense, np.eye(size), atol=2e-5)


@pytest.mark.parametrize("rows", [[[1, 2], [2, 1]], [[1, -1], [-1, 1]], [[1, 0], [0, 0]]])
def test_factor_is_positive_definite_where_the_matrix_is_not(rows):
    inverse = inverse_by(factorised(np.array(rows, dtype=float)).solve, 2)
    assert np.linalg.eigvalsh(inverse).min() > 0


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("skew", [0, 0.3])
def test_patch_makes_up_for_a_crack_that_the_factor_has_not_seen(skew):
    mesh = fd.UnitSquareMesh(40, 40)
    space = fd.VectorFunctionSpace(mesh, "CG", 1)
    u, v = (fd.sym(fd.grad(w)) for w in (fd.TrialFunction(space), fd.TestFunction(space)))
    (x, y), length = fd.SpatialCoordinate(mesh), fd.Constant(0.0)
    stiffness = fd.conditional(fd.And(x < length, abs(y - 0.5) < 0.025), 1e-4 + y**9 / 9, 1)

    def block(crack):
        length.assign(crack)
        form = (
            stiffness * (fd.inner(u, v) + fd.Constant(skew) * u[0, 0] * v[1, 1]) * fd.dx(degree=1)
        )
        return fd.assemble(form, bcs=fd.DirichletBC(space, 0, 3), mat_type="aij").petscmat

    old, new = block(0.0), block(0.15)
    patched, ksp = (
        PatchedFactor(library.load_library(mesh.comm), not skew),
        PETSc.KSP().create(),
    )
    ksp.setType("gmres" if skew else "cg")
    ksp.setTolerances(rtol=1e-10)
    ksp.setOperators(new, old)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(patched)
    exact, rhs = new.createVecs()
    exact.setRandom()
    new.mult(exact, rhs)

    def iterations():
        solution = exact.duplicate()
        ksp.solve(rhs, solution)
        assert (solution - exact).norm() < 1e-6 * exact.norm()
        return ksp.getIterationNumber()

    without = iterations()
    assert patched.follow(new) and iterations() < without / 3
    # Patches that have cost as much as a factor give way to one.
    assert not all(patched.follow(block(0.15 + 0.1 * (i % 2))) for i in range(40))


def test_without_cholmods_headers_petsc_factorises(monkeypatch):
    def refuse(*arguments, package):
        raise CompilationError

    monkeypatch.setattr(library, "load_native", refuse)
    coupled = Coupled(fd.UnitSquareMesh(5, 5))
    with pytest.warns(RuntimeWarning, match="cannot compile against CHOLMOD"):
        coupled.solver(preset("fast") | TIGHT).solve()
    assert coupled.distance_to_newton() < 1e-9
