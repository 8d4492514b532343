"""Steihaug and Toint's truncated conjugate gradients, with a trust region in the maximum norm."""

import math
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin.solvers.convergence.merit import Merit
from firedrake_pfspin.solvers.problem.jacobian import BlockJacobian
from firedrake_pfspin.solvers.problem.split_problem import SplitProblem
from firedrake_pfspin.solvers.steps.linear_sweep import Sweep


class Leg(NamedTuple):
    """A stretch of a Krylov method's path. One along an unstable mode has no end."""

    direction: np.ndarray
    length: float


@PETSc.Log.EventDecorator("TRSPINPath")
def cg_path(
    merit: Merit,
    jacobian: BlockJacobian,
    precondition: Sweep,
    rhs: np.ndarray,
    radius: float,
    rtol: float,
    max_it: int,
    atol: float = 0.0,
) -> list[Leg]:
    """The iterates towards J⁻¹ `rhs`, until a phase field has changed by `radius`.

    PETSc's KSPSTCG measures the step in other norms, and would start again for each radius.
    """
    problem, residual = merit.problem, rhs.copy()
    direction, known = precondition(residual)
    size = initial_size = merit.dot(residual, direction)
    change, path = np.zeros_like(direction[problem.damage]), list[Leg]()
    last_direction, last_product, share = direction, direction, 0.0
    while size > max(rtol**2 * initial_size, atol**2) > 0 and len(path) < max_it:
        # The sweep has done a part of its own product already.
        product = jacobian.product(direction, known)
        if path:
            direction += share * last_direction
            product += share * last_product
        curvature = merit.dot(product, direction)
        if not curvature > 0:
            return [*path, Leg(direction, math.inf)]
        path.append(Leg(direction, size / curvature))
        if math.isfinite(radius):
            change += path[-1].length * direction[problem.damage]
            if problem.largest(change) >= radius:
                break
        residual -= path[-1].length * product
        last_direction, last_product, last_size = direction, product, size
        direction, known = precondition(residual)
        size = merit.dot(residual, direction)
        share = size / last_size
    return path


def step_within(problem: SplitProblem, path: list[Leg], radius: float) -> tuple[np.ndarray, bool]:
    """Follow the path until a phase field has changed by `radius`, and say if one has."""
    step, c = np.zeros_like(problem.x), problem.damage
    for direction, length in path:
        if math.isfinite(length) and problem.largest(step[c] + length * direction[c]) < radius:
            step += length * direction
            continue
        with np.errstate(divide="ignore", over="ignore"):
            room = (radius - np.sign(direction[c]) * step[c]) / np.abs(direction[c])
        reach = problem.comm.allreduce(room.min(initial=math.inf), MPI.MIN)
        return (step + reach * direction if math.isfinite(reach) else step), True
    return step, False
