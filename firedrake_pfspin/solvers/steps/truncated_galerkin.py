"""The counterpart of truncated CG for a Jacobian that is unsymmetric, or has constraints."""

import math

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.convergence.merit import Merit
from firedrake_pfspin.solvers.problem.jacobian import BlockJacobian
from firedrake_pfspin.solvers.steps.linear_sweep import Sweep
from firedrake_pfspin.solvers.steps.truncated_cg import Leg


@PETSc.Log.EventDecorator("TRSPINPath")
def galerkin_path(
    merit: Merit,
    jacobian: BlockJacobian,
    precondition: Sweep,
    rhs: np.ndarray,
    radius: float,
    rtol: float,
    max_it: int,
    atol: float = 0.0,
) -> list[Leg]:
    """Each residual is made orthogonal to all directions so far. With symmetry, this is CG.

    The preconditioner P is a linear sweep, and the directions give Ritz values of P⁻¹J. One with a
    negative real part stands for negative curvature: sweeps would leave the equilibrium along its
    mode. The path then follows that mode, the way that a sweep goes.
    """
    problem, weights = merit.problem, merit.entry_weights()
    # Row k of these is a direction z, J z and P z. Only the rows in use take memory.
    directions, products, residuals = np.empty((3, max_it, len(rhs)))
    of_jacobian, of_sweep = np.zeros((2, max_it, max_it))
    loads, coefficients = np.zeros(max_it), np.zeros(max_it)
    residual, change, initial_size = rhs, np.zeros_like(rhs[problem.damage]), 0.0
    path: list[Leg] = []
    for k in range(max_it):
        direction, known = precondition(residual)
        size = abs(problem.dot(weights * direction, residual))
        initial_size = initial_size or size
        if not size > atol**2:
            break
        used, norm = slice(k + 1), math.sqrt(size)
        directions[k], residuals[k] = direction / norm, residual / norm
        products[k], test = jacobian.product(direction, known) / norm, weights * directions[k]
        of_jacobian[used, k], of_jacobian[k, used], of_sweep[used, k], of_sweep[k, used] = (
            problem.sum(
                [
                    directions[used] @ (weights * products[k]),
                    products[used] @ test,
                    directions[used] @ (weights * residuals[k]),
                    residuals[used] @ test,
                ]
            )
        )
        loads[k] = problem.dot(test, rhs)
        try:
            mode = _unstable_mode(of_jacobian[used, used], of_sweep[used, used])
            solution = np.linalg.solve(of_jacobian[used, used], loads[used])
        except np.linalg.LinAlgError:
            break
        if mode is not None:
            return [*path, Leg(mode @ directions[used], math.inf)]
        path.append(Leg((solution - coefficients[used]) @ directions[used], 1.0))
        coefficients[used] = solution
        change += path[-1].direction[problem.damage]
        # The sweep that has measured the residual is most of an iteration's cost, so it is used.
        if size <= rtol**2 * initial_size or problem.largest(change) >= radius:
            break
        residual = rhs - solution @ products[used]
    return path


def _unstable_mode(of_jacobian: np.ndarray, of_sweep: np.ndarray) -> np.ndarray | None:
    """The part of the first direction that belongs to the leftmost Ritz value, if negative."""
    projected = np.linalg.solve(of_sweep, of_jacobian)
    if np.linalg.eigvals(projected).real.min() > 0:
        return None
    values, vectors = np.linalg.eig(projected)
    leftmost = values.real.argmin()
    return (vectors[:, leftmost] * np.linalg.inv(vectors)[leftmost, 0]).real
