"""Gauss-Seidel on several rows at once, against dense solves."""

import firedrake as fd
import numpy as np
import pytest
from firedrake.petsc import PETSc
from ranks import assert_close
from scipy import sparse

from firedrake_pfspin.solvers.linear.library import load_library
from firedrake_pfspin.solvers.linear.smoother import Smoother


def smoothing(dense, sweeps, ends=None, comm=PETSc.COMM_SELF):
    """The preconditioner's matrix on this rank's rows."""
    rows = sparse.csr_matrix(dense)[slice(*ends or (0, None))]
    sizes = [(rows.shape[0], len(dense))] * 2
    matrix = PETSc.Mat().createAIJ(sizes, csr=(rows.indptr, rows.indices, rows.data), comm=comm)
    pc = PETSc.PC().createPython(Smoother(load_library(fd.COMM_WORLD), matrix, sweeps), comm)
    pc.setOperators(matrix)
    pc.setUp()
    matrix.scale(0.5)  # which it has to follow
    (x, y), columns = matrix.createVecs(), []
    for unit in np.eye(len(dense)):
        x.array[:] = unit[slice(*ends or (0, None))]
        pc.apply(x, y)
        columns.append(y.array.copy() / 2)
    return np.array(columns).T


def laplacian(size, density):
    links = sparse.random(size, size, density, random_state=size).toarray()
    return np.diag(1 + (links + links.T).sum(axis=0)) - links - links.T


@pytest.mark.parametrize("size", [1, 2, 17, 40])
def test_a_sweep_on_a_chain_is_red_black_gauss_seidel(size, lanes):
    dense = np.diag(np.linspace(2, 5, size)) - np.eye(size, k=1) - 0.5 * np.eye(size, k=-1)
    order = np.ix_(*[np.r_[0:size:2, 1:size:2]] * 2)
    ordered = dense[order]
    expected = np.linalg.inv(np.tril(ordered) / np.diag(ordered) @ np.triu(ordered))
    np.testing.assert_allclose(smoothing(dense, 1)[order], expected, atol=1e-14)


@pytest.mark.parametrize("size, density", [(9, 0), (20, 1), (100, 0.05)])
def test_sweeps_are_symmetric_and_definite(size, density):
    found = smoothing(laplacian(size, density), 3)
    np.testing.assert_allclose(found, found.T, atol=1e-14)
    assert np.linalg.eigvalsh(found).min() > 0


@pytest.mark.parallel([1, 3])
def test_many_sweeps_invert_each_ranks_part_even_an_empty_one():
    comm, dense = fd.COMM_WORLD, laplacian(50, 0.04)
    ends = [0, *(0, 21)[: comm.size - 1], 50][comm.rank : comm.rank + 2]
    own = slice(*ends)
    found = smoothing(dense, 200, ends, comm)[:, own]
    assert_close(found @ dense[own, own], np.eye(len(found)), atol=1e-10)
