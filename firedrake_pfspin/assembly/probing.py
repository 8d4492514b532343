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
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from firedrake_pfspin._backend.data import count_cells, overwrite
from firedrake_pfspin._backend.forms import extract_firedrake_constants

_DISTURBANCE = 0.01
_ROUND_OFF = 1e-8
#: Relative to the diagonal. It leaves room for the cancellations in a split of the energy.
_LEAST_ASYMMETRY = 1e-6


@contextmanager
def at_generic_point(form: ufl.BaseForm | Expr) -> Iterator[None]:
    """Disturb every Function and Constant of `form`, and restore them exactly afterwards."""
    with ExitStack() as stack:
        if isinstance(form, ufl.Form | Expr):
            wholes = (
                form.coefficients() if isinstance(form, ufl.Form) else extract_coefficients(form)
            )
            fields = [field for whole in wholes for field in whole.subfunctions]
            for seed, holder in enumerate([*fields, *extract_firedrake_constants(form)]):
                stack.enter_context(disturbed(holder, seed))
        yield


@contextmanager
def disturbed(holder: Function, seed: int = 0) -> Iterator[None]:
    saved = holder.dat.data_ro.copy()
    # The seed is the same on every rank, as a Constant's value must be.
    noise = _DISTURBANCE * np.random.default_rng(seed).uniform(0.1, 1, saved.shape)
    overwrite(holder, np.where(saved != 0, saved * (1 - noise), noise * _size(holder)))
    try:
        yield
    finally:
        overwrite(holder, saved)


def _size(holder: Function) -> float:
    """What stands in for the size of a zero. A vector field is taken for a displacement."""
    if not isinstance(holder, Function):
        return 1.0
    comm, mesh = holder.comm, holder.function_space().mesh()
    if largest := _largest(holder.dat.data_ro, comm):
        return largest
    if not holder.ufl_shape:
        return 1.0
    cells_across = comm.allreduce(count_cells(mesh)) ** (1 / max(mesh.topological_dimension, 1))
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
    size = matrix.getLocalSize()[not transposed]
    return product(matrix, random_values(size, matrix.comm.rank), transposed)


def random_values(size: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).uniform(-1, 1, size)


def product(matrix: PETSc.Mat, values: np.ndarray, transposed: bool = False) -> np.ndarray:
    source, target = matrix.createVecs()[:: -1 if transposed else 1]
    source.array[:] = values
    (matrix.multTranspose if transposed else matrix.mult)(source, target)
    result = target.array_r.copy()
    for vector in (source, target):
        vector.destroy()
    return result


def is_symmetric(matrix: PETSc.Mat, sizes: np.ndarray | None = None) -> bool:
    """Each entry is judged by the `sizes` of its row and column, by default their diagonal
    entries, so that the units of a field do not matter. Rows that are not finite do not count."""
    if sizes is None:
        sizes = np.abs(matrix.getDiagonal().array_r.copy())
    scales = 1 / np.sqrt(np.where(sizes > 0, sizes, np.inf))
    values = scales * random_values(len(scales), matrix.comm.rank)
    with np.errstate(invalid="ignore"):
        gaps = scales * (product(matrix, values) - product(matrix, values, transposed=True))
    return _largest(gaps[np.isfinite(gaps)], matrix.comm.tompi4py()) <= _LEAST_ASYMMETRY
