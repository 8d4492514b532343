"""The least curvature of an energy, by SLEPc."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._backend.signals import sigterm_held
from firedrake_pfspin.assembly.probing import is_symmetric
from firedrake_pfspin.errors import UnsupportedError
from firedrake_pfspin.solvers.problem.bounds import Bounds

#: Relative to the least diagonal entry, the first shift that is tried below zero.
_FIRST_SHIFT = 1e-9
_MOST_SHIFTS = 100
_PREFIX = "pfspin_stability_"


def require_slepc() -> ModuleType:
    try:
        from slepc4py import SLEPc
    except ImportError:
        raise UnsupportedError(
            "Stability needs slepc4py, built against Firedrake's PETSc. Install it as Firedrake's "
            "manual says for SLEPc, or use scripts/env."
        ) from None
    return SLEPc


def may_change(
    x: np.ndarray, bounds: Bounds, jacobi_step: np.ndarray, comm: MPI.Comm
) -> np.ndarray:
    """Which entries no bound holds. A force within the error of the solve holds nothing."""
    lower, upper = bounds
    is_pushed = ((x <= lower) & (jacobi_step < 0)) | ((x >= upper) & (jacobi_step > 0))
    errors = np.abs(jacobi_step[~is_pushed & bounds.are_finite()])
    least = max(10 * comm.allreduce(float(errors.max(initial=0.0)), MPI.MAX), 1e-9)
    return ~(is_pushed & (np.abs(jacobi_step) > least)) & (lower < upper)


@PETSc.Log.EventDecorator("PFStability")
def lowest_mode(
    hessian: PETSc.Mat, is_free: np.ndarray, only_if_negative: bool = False
) -> tuple[float, np.ndarray]:
    """The smallest eigenvalue on the free entries, and its vector with zeros at the others."""
    rows = hessian.getOwnershipRange()[0] + np.flatnonzero(is_free).astype(PETSc.IntType)
    free = PETSc.IS().createGeneral(rows, hessian.comm)
    matrix, mode = hessian.createSubMatrix(free, free), np.zeros(len(is_free))
    try:
        value, mode[is_free] = _lowest_pair(matrix, only_if_negative)
    finally:
        matrix.destroy()
    return value, mode


def _lowest_pair(matrix: PETSc.Mat, only_if_negative: bool) -> tuple[float, np.ndarray]:
    comm = matrix.comm.tompi4py()
    if not is_symmetric(matrix):
        raise UnsupportedError(
            "Stability needs the Hessian of an energy, and this Jacobian is not symmetric. Use a "
            "penalty or bounds, not a history field, and put no factor on one equation."
        )
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    diagonal = np.abs(matrix.getDiagonal().array_r.copy())
    shift = -_FIRST_SHIFT * comm.allreduce(diagonal[diagonal > 0].min(initial=np.inf), MPI.MIN)
    vector = matrix.createVecRight()
    # Only below the whole spectrum is the nearest eigenvalue the smallest one.
    for attempt in range(_MOST_SHIFTS):
        with _shifted_and_inverted(matrix, shift) as (eps, count_below):
            if only_if_negative and attempt == count_below == 0:
                return 0.0, vector.array_r.copy()
            eps.solve()
            nearest = eps.getEigenpair(0, vector).real if eps.getConverged() else None
        if nearest is not None and (count_below == 0 or (count_below == 1 and nearest < shift)):
            return nearest, vector.array_r.copy()
        shift = 4 * min(shift, -abs(nearest or 0.0))
    raise UnsupportedError("SLEPc found no smallest eigenvalue of the Hessian.")


@contextmanager
def _shifted_and_inverted(matrix: PETSc.Mat, shift: float) -> Iterator[tuple[Any, int]]:
    """An EPS for the eigenvalue nearest to the shift, and the number of those below it."""
    slepc = require_slepc()
    eps = slepc.EPS().create(matrix.comm)
    try:
        eps.setOperators(matrix)
        eps.setProblemType(slepc.EPS.ProblemType.HEP)
        eps.setWhichEigenpairs(slepc.EPS.Which.TARGET_MAGNITUDE)
        eps.setTarget(shift)
        eps.getST().setType(slepc.ST.Type.SINVERT)
        ksp = eps.getST().getKSP()
        ksp.setType("preonly")
        ksp.getPC().setType("cholesky")
        ksp.getPC().setFactorSolverType("mumps")
        # ScaLAPACK would not count its negative pivots.
        ksp.setOptionsPrefix(_PREFIX)
        PETSc.Options(_PREFIX)["mat_mumps_icntl_13"] = 1
        with sigterm_held(matrix.comm.tompi4py()):
            eps.setUp()
        yield eps, ksp.getPC().getFactorMatrix().getMumpsInfog(12)
    finally:
        del PETSc.Options(_PREFIX)["mat_mumps_icntl_13"]
        eps.destroy()


def oriented(mode: np.ndarray, part: np.ndarray | slice, comm: MPI.Comm) -> np.ndarray:
    """Scaled so that the entry of this part that is largest in size is 1, if one is not 0."""
    values = mode[part] if comm.allreduce(int(mode[part].any())) else mode
    high = comm.allreduce(float(values.max(initial=0.0)), MPI.MAX)
    low = comm.allreduce(float(values.min(initial=0.0)), MPI.MIN)
    return mode / (high if high >= -low else low)
