"""One solver for the separate problems of a staggered script."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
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

from firedrake_pfspin._firedrake import BLOCKS, component_of
from firedrake_pfspin.assembly.real import is_real
from firedrake_pfspin.errors import InputError, UnsupportedError
from firedrake_pfspin.presets import preset
from firedrake_pfspin.solvers.problem.coupled import CoupledProblem

Limits = Mapping[Function, tuple[Any, Any]]


class CoupledSolver(NonlinearVariationalSolver):
    """Solves several problems together, in place of a loop that takes turns between them::

        solver = CoupledSolver([problem_u, problem_c], follows={H: max_value(H, psi(u))})
        solver.solve(bounds={c: (c_old, 1)})

    `problems` are linear or nonlinear variational problems on one mesh, in any order, and each is
    a block. Their Functions hold the guess before a solve, and the answer after it.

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
        self._coupled = problem = CoupledProblem(problems, follows or {}, objective)
        self._limits: tuple[Function, Function] | None = None
        parameters = dict(solver_parameters or preset("fast"))
        if any(map(is_real, problem.u.function_space())):
            parameters.setdefault("mat_type", "nest")
        for name in ("pre_function_callback", "pre_jacobian_callback") if follows else ():
            keywords[name] = _following(problem, keywords.get(name))
        for name in ("nullspace", "transpose_nullspace", "near_nullspace"):
            if keywords.get(name) is not None:
                keywords[name] = self._mixed_basis(name, keywords[name])
        keywords["appctx"] = {**(keywords.get("appctx") or {}), BLOCKS: problem.groups}
        super().__init__(problem, solver_parameters=parameters, **keywords)

    def solve(self, bounds: Limits | None = None) -> None:
        """`bounds` has the lower and the upper bound of each Function that has any. A bound is a
        Function, a Constant, a number or None."""
        if annotate_tape():
            raise UnsupportedError(
                "firedrake.adjoint cannot tape CoupledSolver. Solve one problem on a mixed space."
            )
        followers = self._coupled.followers
        limits = self._mixed_bounds(bounds or {}) if bounds or self._limits else None
        followers.start()
        try:
            super().solve(bounds=limits)
        except BaseException:
            followers.go_back()
            raise
        followers.update()

    def _mixed_bounds(self, bounds: Limits) -> tuple[Function, Function]:
        if not isinstance(bounds, Mapping):
            raise InputError("Say whose bounds these are, as in bounds={c: (lower, upper)}.")
        space = self._coupled.u.function_space()
        self._limits = self._limits or (Function(space), Function(space))
        for side, (limit, none) in enumerate(zip(self._limits, (-np.inf, np.inf), strict=True)):
            for part in limit.dat:
                part.data_wo[...] = none
            for function, pair in bounds.items():
                if not isinstance(pair, tuple | list) or len(pair) != 2:
                    raise InputError(
                        f"A Function's bounds are a pair (lower, upper), not {pair!r}."
                    )
                for index, field in enumerate(self._fields_of(function, "bounds")):
                    target, value = limit.subfunctions[field], pair[side]
                    if component_of(function):
                        target = target.sub(*component_of(function))
                    if value is not None:
                        _set(target, value.subfunctions[index] if _is_mixed(value) else value)
        return self._limits

    def _mixed_basis(self, name: str, bases: Any) -> MixedVectorSpaceBasis:
        if not isinstance(bases, Mapping):
            raise InputError(f"Say whose basis this is, as in {name}={{u: basis}}.")
        space = self._coupled.u.function_space()
        parts = [space.sub(field) for field in range(len(space))]
        for function, basis in bases.items():
            fields = self._fields_of(function, name)
            for field, part in zip(fields, basis if len(fields) > 1 else [basis], strict=True):
                if isinstance(part, VectorSpaceBasis):
                    parts[field] = part
        return MixedVectorSpaceBasis(space, parts)

    def _fields_of(self, function: Any, name: str) -> list[int]:
        parts = function.subfunctions if isinstance(function, Function) else ()
        fields = [field for part in parts if (field := self._coupled.field_of(part)) is not None]
        if not fields:
            raise InputError(f"A key of {name} is not the Function of one of the problems.")
        return fields


def _is_mixed(value: Any) -> bool:
    return isinstance(value, Function) and len(value.subfunctions) > 1


def _set(target: Function, value: Any) -> None:
    is_function = isinstance(value, Function) and not is_real(value.function_space())
    if is_function and value.ufl_element() == target.ufl_element():
        target.dat.data[...] = value.dat.data_ro
    elif is_function or not (np.isscalar(value) or hasattr(value, "dat")):
        target.interpolate(value)
    else:
        target.dat.data[...] = value if np.isscalar(value) else value.dat.data_ro


def _following(problem: CoupledProblem, users: Any) -> Callable[[PETSc.Vec], None]:
    def follow(x: PETSc.Vec) -> None:
        problem.followers.update()
        if users is not None:
            users(x)

    return follow
