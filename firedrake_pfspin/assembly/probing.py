"""Learning about a form from its values at a generic point.

A solve often starts where fields are zero or equal. A wrong coefficient, or a term that breaks
the symmetry, would not show there.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
import ufl
from firedrake import Function
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._firedrake import extract_firedrake_constants

_DISTURBANCE = 0.01
_ROUND_OFF = 1e-8


@contextmanager
def at_generic_point(form: ufl.BaseForm) -> Iterator[None]:
    """Disturb every Function and Constant of `form`, and restore them exactly afterwards."""
    with ExitStack() as stack:
        if isinstance(form, ufl.Form):
            fields = [field for whole in form.coefficients() for field in whole.subfunctions]
            for seed, holder in enumerate([*fields, *extract_firedrake_constants(form)]):
                saved = holder.dat.data_ro.copy()
                stack.callback(_store, holder, saved)
                # The seed is the same on every rank, as a Constant's value must be.
                noise = _DISTURBANCE * np.random.default_rng(seed).uniform(0.1, 1, saved.shape)
                _store(holder, np.where(saved != 0, saved * (1 - noise), noise * _size(holder)))
        yield


def _store(holder: Function, values: np.ndarray) -> None:
    holder.dat.data_wo[...] = values


def _size(holder: Function) -> float:
    """What stands in for the size of a zero. A vector field is taken for a displacement."""
    if not isinstance(holder, Function):
        return 1.0
    comm, mesh = holder.comm, holder.function_space().mesh()
    if largest := _largest(holder.dat.data_ro, comm):
        return largest
    if not holder.ufl_shape:
        return 1.0
    cells_across = comm.allreduce(mesh.cell_set.size) ** (1 / max(mesh.topological_dimension, 1))
    return _largest(mesh.coordinates.dat.data_ro, comm) / cells_across


def _largest(values: np.ndarray, comm: MPI.Comm) -> float:
    return comm.allreduce(float(np.abs(values).max(initial=0.0)), MPI.MAX)


def agree(values: np.ndarray, expected: np.ndarray, comm: MPI.Comm) -> bool:
    """Up to round-off, on all ranks, wherever `expected` is finite."""
    is_finite = np.isfinite(expected)
    errors = np.nan_to_num(values[is_finite] - expected[is_finite], nan=np.inf)
    return _largest(errors, comm) <= _ROUND_OFF * _largest(expected[is_finite], comm)


def random_product(matrix: PETSc.Mat, transposed: bool = False) -> np.ndarray:
    """This rank's entries of the product with a vector that depends on the layout only."""
    source, target = matrix.createVecs()
    source.array[:] = np.random.default_rng(matrix.comm.rank).uniform(-1, 1, source.getLocalSize())
    (matrix.multTranspose if transposed else matrix.mult)(source, target)
    return target.array_r.copy()


def is_symmetric(matrix: PETSc.Mat) -> bool:
    product = random_product(matrix)
    return agree(random_product(matrix, transposed=True), product, matrix.comm.tompi4py())
