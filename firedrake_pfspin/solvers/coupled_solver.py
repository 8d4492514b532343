"""One solver for the separate problems of a staggered script."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import ufl
from firedrake import (
    Function,
    MixedVectorSpaceBasis,
    NonlinearVariationalProblem,
    NonlinearVariationalSolver,
    VectorSpaceBasis,
)
from firedrake.petsc import PETSc
from pyadjoint import annotate_tape

from firedrake_pfspin._backend.context import BLOCKS, problem_of_solver
from firedrake_pfspin.assembly.real import is_real
from firedrake_pfspin.errors import InputError, UnsupportedError
from firedrake_pfspin.solvers.presets import preset
from firedrake_pfspin.solvers.problem.coupled import CoupledProblem
from firedrake_pfspin.solvers.problem.mixed_bounds import MixedBounds, fields_of


class ProblemSolver(NonlinearVariationalSolver):
    """Firedrake's solver, which also knows a `CoupledProblem`."""

    def __init__(self, problem: NonlinearVariationalProblem, **keywords: Any) -> None:
        self._coupled = problem if isinstance(problem, CoupledProblem) else None
        self._limits: MixedBounds | None = None
        if self._coupled:
            keywords = _for_blocks(self._coupled, keywords)
        super().__init__(problem, **keywords)

    def solve(self, bounds: Any = None) -> None:
        """`bounds` has the lower and the upper bound of each Function that has any. A bound is a
        Function, a Constant, a number or None."""
        if not self._coupled:
            return self._solve_within(bounds)
        if annotate_tape():
            raise UnsupportedError(
                "firedrake.adjoint cannot tape CoupledSolver. Solve one problem on a mixed space."
            )
        followers = self._coupled.followers
        limits = self.mixed_bounds(bounds or {}) if bounds or self._limits else None
        followers.start()
        try:
            self._solve_within(limits)
        except BaseException:
            followers.go_back()
            raise
        followers.update()

    def mixed_bounds(self, bounds: Any) -> tuple[Function, Function]:
        if not self._coupled:
            return bounds
        self._limits = self._limits or MixedBounds(self._coupled.u)
        self._limits.take(bounds)
        return self._limits.pair

    def _solve_within(self, bounds: tuple[Function, Function] | None) -> None:
        super().solve(bounds=bounds)


class CoupledSolver(ProblemSolver):
    """Solves several problems together, in place of a loop that takes turns between them::

        solver = CoupledSolver([problem_u, problem_c], follows={H: max_value(H, psi(u))})
        solver.solve(bounds={c: (c_old, 1)})

    `problems` are linear or nonlinear variational problems on one mesh or its Submeshes, in any
    order. Each is a block. Their Functions hold the guess before a solve, and the answer after it.

    `follows` names what the loop updates between its turns: each Function is kept at its
    expression, interpolated. In that expression, the Function itself stands for its value before
    the solve. A solve that fails leaves it at that value.

    `solver_parameters` are ``preset("fast")`` by default. `objective` is the energy of all the
    problems, if they have one. The other keywords are those of ``NonlinearVariationalSolver``,
    but each null space is a dictionary from a problem's Function to its basis.
    """

    def __init__(
        self,
        problems: Iterable[NonlinearVariationalProblem],
        *,
        follows: Mapping[Function, Any] | None = None,
        solver_parameters: Mapping[str, Any] | None = None,
        objective: ufl.Form | None = None,
        **keywords: Any,
    ) -> None:
        problems = list(problems) if isinstance(problems, Iterable) else [problems]
        #: Those that another solver of the same problem would take.
        self.keywords = keywords | {"solver_parameters": solver_parameters}
        super().__init__(CoupledProblem(problems, follows or {}, objective), **self.keywords)


def one_problem(given: Any, keywords: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """With its solver's keywords, from a problem, a `CoupledSolver`, or the arguments of one."""
    if isinstance(given, CoupledSolver):
        return problem_of_solver(given), given.keywords | keywords
    if isinstance(given, list | tuple):
        follows, objective = (keywords.pop(name, None) for name in ("follows", "objective"))
        return CoupledProblem(given, follows or {}, objective), keywords
    return given, keywords


def _for_blocks(problem: CoupledProblem, keywords: dict[str, Any]) -> dict[str, Any]:
    parameters = dict(keywords.get("solver_parameters") or preset("fast"))
    if any(map(is_real, problem.u.function_space())):
        parameters.setdefault("mat_type", "nest")
    has_followers = bool(problem.followers.functions)
    for name in ("pre_function_callback", "pre_jacobian_callback") if has_followers else ():
        keywords[name] = _following(problem, keywords.get(name))
    for name in ("nullspace", "transpose_nullspace", "near_nullspace"):
        if keywords.get(name) is not None:
            keywords[name] = _mixed_basis(problem.u, name, keywords[name])
    appctx = {**(keywords.get("appctx") or {}), BLOCKS: problem.groups}
    return keywords | {"solver_parameters": parameters, "appctx": appctx}


def _mixed_basis(unknown: Function, name: str, bases: Any) -> MixedVectorSpaceBasis:
    if not isinstance(bases, Mapping):
        raise InputError(f"Say whose basis this is, as in {name}={{u: basis}}.")
    space = unknown.function_space()
    parts = [space.sub(field) for field in range(len(space))]
    for function, basis in bases.items():
        fields = fields_of(unknown, function, name)
        for field, part in zip(fields, basis if len(fields) > 1 else [basis], strict=True):
            if isinstance(part, VectorSpaceBasis):
                parts[field] = part
    return MixedVectorSpaceBasis(space, parts)


def _following(problem: CoupledProblem, users: Any) -> Callable[[PETSc.Vec], None]:
    def follow(x: PETSc.Vec) -> None:
        problem.followers.update()
        if users is not None:
            users(x)

    return follow
