"""Whether a solution is a minimum."""

from typing import Any

import numpy as np
from firedrake import Function, NonlinearVariationalProblem, NonlinearVariationalSolver, assemble

from firedrake_pfspin._backend.context import problem_of_solver
from firedrake_pfspin.assembly.real import is_real
from firedrake_pfspin.errors import InputError, UnsupportedError
from firedrake_pfspin.solvers.convergence.curvature import (
    lowest_mode,
    may_change,
    oriented,
    require_slepc,
)
from firedrake_pfspin.solvers.coupled_solver import ProblemSolver
from firedrake_pfspin.solvers.problem.bounds import Bounds, last_solves


def smallest_eigenvalue(
    problem: NonlinearVariationalProblem | NonlinearVariationalSolver,
    bounds: Any = None,
) -> tuple[float, Function]:
    """The smallest eigenvalue of a solved problem's Hessian, and its mode. It needs slepc4py.

    The Hessian is taken on the displacement and on the nodes where damage may grow, so pass the
    `bounds` of the solve if it had any, raised or not. A positive value means that the
    state is a strict minimum. A negative one means that another branch passes near it. Its size
    depends on the units and the mesh. The mode's largest entry in the phase field is 1.
    """
    require_slepc()
    if isinstance(problem, ProblemSolver) and bounds is not None:
        bounds = problem.mixed_bounds(bounds)
    if isinstance(problem, NonlinearVariationalSolver):
        problem = problem_of_solver(problem)
    if not isinstance(problem, NonlinearVariationalProblem):
        raise InputError(f"Give a NonlinearVariationalProblem or its solver, not {problem!r}.")
    space, compiler = problem.u_restrict.function_space(), problem.form_compiler_parameters
    if any(map(is_real, space)):
        raise _with_a_constraint("an unknown in the Real space")
    hessian = assemble(problem.J, mat_type="aij", form_compiler_parameters=compiler).petscmat
    marker = Function(space)
    with marker.dat.vec_wo as vector:
        hessian.getDiagonal(vector)
    for number, field in enumerate(marker.subfunctions):
        if not space.comm.allreduce(np.count_nonzero(field.dat.data_ro > 0)):
            raise _with_a_constraint(f"field {number}, which has no positive stiffness")
    marker.assign(1)
    for bc in problem.bcs:
        bc.zero(marker)
    is_free = _entries(marker) != 0
    for field in marker.subfunctions:
        field.assign(0 if field.ufl_shape else 1)
    is_damage = _entries(marker) != 0
    if bounds is not None:
        forces = _entries(assemble(problem.F, form_compiler_parameters=compiler))
        diagonal = np.abs(hessian.getDiagonal().array_r.copy())
        step = np.divide(-forces, diagonal, np.zeros_like(forces), where=is_free & (diagonal > 0))
        x, lower, upper = (_entries(Function(space).assign(f)) for f in (problem.u, *bounds))
        limits = _as_in_last_solve(problem.u_restrict, x, Bounds(lower, upper))
        is_free &= may_change(x, limits, step, space.comm)
        is_damage &= limits.are_finite()
    value, values = lowest_mode(hessian, is_free)

    with marker.dat.vec_wo as vector:
        vector.array[:] = oriented(values, is_damage, space.comm)
    return value, Function(problem.u.function_space(), name="mode").assign(marker)


def _with_a_constraint(multiplier: str) -> UnsupportedError:
    return UnsupportedError(
        f"Stability needs a minimum, and a constraint makes a saddle: here {multiplier}. The "
        "preset fast tests each of its solutions by a nudge."
    )


def _as_in_last_solve(solution: Function, x: np.ndarray, bounds: Bounds) -> Bounds:
    """Take back a bound that has been moved to the solution since."""
    if solution not in last_solves:
        return bounds
    solved, earlier = last_solves[solution]
    is_bounded = earlier.are_finite()
    if solution.comm.allreduce(np.count_nonzero((x != solved) & is_bounded)):
        return bounds
    pairs = zip(bounds, earlier, strict=True)
    return Bounds(*(np.where(is_bounded & (now == x), then, now) for now, then in pairs))


def _entries(function: Any) -> np.ndarray:
    with function.dat.vec_ro as vector:
        return vector.array_r.copy()
