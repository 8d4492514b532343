"""Whether a solution is a minimum."""

from typing import Any

import numpy as np
from firedrake import Function, NonlinearVariationalProblem, NonlinearVariationalSolver, assemble

from firedrake_pfspin._firedrake import problem_of_solver
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.solvers.convergence.curvature import (
    is_bounded,
    lowest_mode,
    may_change,
    oriented,
    require_slepc,
)


def smallest_eigenvalue(
    problem: NonlinearVariationalProblem | NonlinearVariationalSolver,
    bounds: tuple[Function, Function] | None = None,
) -> tuple[float, Function]:
    """The smallest eigenvalue of a solved problem's Hessian, and its mode. It needs slepc4py.

    The Hessian is taken on the displacement and on the nodes where damage may grow, so pass the
    `bounds` of the solve if it had any, best before you raise them. A positive value means that the
    state is a strict minimum. A negative one means that another branch passes near it. Its size
    depends on the units and the mesh. The mode's largest entry in the phase field is 1.
    """
    require_slepc()
    if isinstance(problem, NonlinearVariationalSolver):
        problem = problem_of_solver(problem)
    if not isinstance(problem, NonlinearVariationalProblem):
        raise InputError(f"Give a NonlinearVariationalProblem or its solver, not {problem!r}.")
    space, compiler = problem.u_restrict.function_space(), problem.form_compiler_parameters
    hessian = assemble(problem.J, mat_type="aij", form_compiler_parameters=compiler).petscmat
    marker = Function(space).assign(1)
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
        is_free &= may_change(x, (lower, upper), step, space.comm)
        is_damage &= is_bounded((lower, upper))
    value, values = lowest_mode(hessian, is_free)

    with marker.dat.vec_wo as vector:
        vector.array[:] = oriented(values, is_damage, space.comm)
    return value, Function(problem.u.function_space(), name="mode").assign(marker)


def _entries(function: Any) -> np.ndarray:
    with function.dat.vec_ro as vector:
        return vector.array_r.copy()
