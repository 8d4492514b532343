"""Separate problems as one on a mixed space, whose Function shares their data."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import ufl
from firedrake import (
    Cofunction,
    DirichletBC,
    Function,
    MixedFunctionSpace,
    NonlinearVariationalProblem,
    TestFunction,
    TrialFunction,
    split,
)
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_base_form_operators
from ufl.differentiation import BaseFormDerivative

from firedrake_pfspin._backend.conditions import (
    as_expression,
    condition_in,
    unrestricted,
    values_of_condition,
)
from firedrake_pfspin._backend.data import component_of, root_of, sharing_data, whole_data
from firedrake_pfspin.errors import InputError, UnsupportedError
from firedrake_pfspin.solvers.problem.followers import Followers, data_of
from firedrake_pfspin.solvers.problem.mixed_bounds import field_of


class CoupledProblem(NonlinearVariationalProblem):
    """Each problem keeps its own Jacobian. Their couplings are derived."""

    def __init__(
        self,
        problems: Sequence[NonlinearVariationalProblem],
        follows: Mapping[Function, Any],
        objective: ufl.Form | None,
    ) -> None:
        _check(problems)
        follows = dict(follows)
        problems = [_without_interpolations(problem, follows) for problem in problems]
        self.fields = [field for problem in problems for field in problem.u.subfunctions]
        ends = list(accumulate(len(problem.u.subfunctions) for problem in problems))
        #: The fields of each problem.
        self.groups = [tuple(range(*pair)) for pair in zip([0, *ends], ends, strict=False)]
        self.followers = Followers(follows, self.fields)
        space = MixedFunctionSpace([field.function_space() for field in self.fields])
        self.u = sharing_data(Function, space, self.fields)
        self._arguments = TestFunction(space), TrialFunction(space)

        residuals, explicit, bcs = [], [], []
        jacobians: list[ufl.BaseForm] = []
        preconditioners: list[ufl.BaseForm] = []
        for problem, group in zip(problems, self.groups, strict=True):
            terms = list(self._terms(problem.F, problem, group))
            residuals += terms
            form = sum(term for term in terms if isinstance(term, ufl.Form))
            explicit.append(ufl.replace(form, self.followers.meanings))
            for sums, own in ((jacobians, problem.J), (preconditioners, problem.Jp or problem.J)):
                sums += self._jacobian(problem, group, form, explicit[-1], own)
            bcs += [self._condition(bc, problem, group) for bc in problem.bcs]
        #: The residual with each follower written out.
        self.explicit_residual = sum(explicit)
        preconditioner = sum(preconditioners) if any(each.Jp for each in problems) else None
        super().__init__(sum(residuals), self.u, bcs, sum(jacobians), preconditioner, objective)

    def _terms(self, form: Any, problem: Any, group: tuple[int, ...]) -> Iterator[ufl.BaseForm]:
        """The parts of one of a problem's forms, with the mixed space's arguments."""
        if isinstance(form, ufl.FormSum):
            for part, weight in zip(form.components(), form.weights(), strict=True):
                yield from (weight * term for term in self._terms(part, problem, group))
        elif isinstance(form, BaseFormDerivative) and not isinstance(form, ufl.Form):
            yield from self._terms(expand_derivatives(form), problem, group)
        elif isinstance(form, ufl.ZeroBaseForm):
            return
        elif isinstance(form, Cofunction):
            dual = self.u.function_space().dual()
            parts = list(Cofunction(dual).subfunctions)
            parts[group[0] : group[-1] + 1] = form.subfunctions
            yield sharing_data(Cofunction, dual, parts)
        elif isinstance(form, ufl.Form):
            pairs = zip(form.arguments(), self._arguments, strict=False)
            names = {own: _part(mixed, group, own.ufl_shape) for own, mixed in pairs}
            form = ufl.replace(form, names | {problem.u_restrict: problem.u})
            parameters = problem.form_compiler_parameters or {}
            yield ufl.Form(
                [i.reconstruct(metadata=parameters | i.metadata()) for i in form.integrals()]
            )
        else:
            raise UnsupportedError(
                f"CoupledSolver cannot couple a problem that is given by a {type(form).__name__}. "
                "Pass its UFL forms."
            )

    def _jacobian(
        self, problem: Any, group: tuple[int, ...], form: ufl.Form, explicit: ufl.Form, own: Any
    ) -> list[ufl.BaseForm]:
        followed = [m for f, m in self.followers.meanings.items() if f in form.coefficients()]
        # The problem's own Jacobian does not know that a follower moves with its unknown.
        is_whole = not any(data_of(meaning) & data_of(problem.u) for meaning in followed)
        terms = list(self._terms(own, problem, group)) if is_whole else []
        if names := self.names_in(explicit, but=group if is_whole else ()):
            terms.append(ufl.derivative(ufl.replace(explicit, names), self.u, self._arguments[1]))
        return terms

    def names_in(self, form: ufl.Form, but: tuple[int, ...] = ()) -> dict[Function, Any]:
        """The script's unknowns in a form, as parts of the mixed one, except for some fields."""
        names = {}
        for function in extract_coefficients(form):
            fields = [field_of(self.u, part) for part in function.subfunctions]
            if None not in fields and fields[0] not in but:
                component = component_of(function)
                value = _part(self.u, fields, None if component else function.ufl_shape)
                names[function] = value[component] if component else value
        return names

    def _condition(self, bc: Any, problem: Any, group: tuple[int, ...]) -> DirichletBC:
        if not isinstance(bc, DirichletBC):
            raise UnsupportedError(
                "CoupledSolver cannot honour EquationBC. Impose the condition weakly, or with a "
                "DirichletBC."
            )
        moving = set().union(*map(data_of, [*self.fields, *self.followers.functions]))
        if data_of(as_expression(values_of_condition(bc)[0])) & moving:
            raise UnsupportedError(
                "The value of a DirichletBC depends on an unknown, and would not follow it within "
                "a solve. Impose the condition weakly, by a penalty, or give it a copy of the "
                "Function that you update between solves."
            )
        bc = unrestricted(bc, problem.u.function_space()) if problem.restrict else bc
        return condition_in(self.u.function_space(), group, bc)


def _without_interpolations(
    problem: NonlinearVariationalProblem, follows: dict[Function, Any]
) -> NonlinearVariationalProblem:
    """A symbolic ``interpolate`` in the residual becomes a Function that `follows` it."""
    stand_ins: dict[Any, Function] = {}

    def replaced(expression: Any) -> Any:
        for operator in extract_base_form_operators(expression):
            if isinstance(operator, ufl.Interpolate) and operator not in stand_ins:
                if len(operator.arguments()) > 1:
                    raise UnsupportedError(
                        "CoupledSolver cannot couple the interpolation of a test or a trial "
                        "function. Solve one problem on a mixed space."
                    )
                inner = replaced(operator.ufl_operands[0])
                stand_ins[operator] = Function(operator.ufl_function_space())
                follows[stand_ins[operator]] = inner
        return ufl.replace(expression, stand_ins) if stand_ins else expression

    residual = replaced(problem.F)
    if not stand_ins:
        return problem
    if problem.restrict:
        raise UnsupportedError(
            "CoupledSolver cannot honour restrict=True beside a symbolic interpolate. Leave it out."
        )
    parameters = {"form_compiler_parameters": problem.form_compiler_parameters}
    return NonlinearVariationalProblem(residual, problem.u, problem.bcs, **parameters)


def _part(mixed: Any, fields: Sequence[Any], shape: tuple[int, ...] | None) -> Any:
    """Of a Function or an argument on the mixed space."""
    parts = [split(mixed)[field] for field in fields]
    if len(parts) == 1 and shape in (None, parts[0].ufl_shape):
        return parts[0]
    return ufl.as_vector([part[index] for part in parts for index in np.ndindex(part.ufl_shape)])


def _check(problems: Sequence[Any]) -> None:
    for problem in problems:
        if not isinstance(problem, NonlinearVariationalProblem):
            raise InputError(
                "CoupledSolver takes a list of LinearVariationalProblem and "
                f"NonlinearVariationalProblem, not a {type(problem).__name__}."
            )
    if len(problems) < 2:
        raise InputError("CoupledSolver needs two problems or more, each with its own Function.")
    fields = [field for problem in problems for field in problem.u.subfunctions]
    if len({id(whole_data(field.dat)) for field in fields}) < len(fields):
        raise InputError("Two of the problems solve for the same Function. Give each its own.")
    meshes = [field.function_space().mesh() for field in fields]
    if len({id(root_of(mesh)) for mesh in meshes}) > 1:
        raise UnsupportedError(
            "CoupledSolver needs all problems on one mesh, or on a Submesh of it."
        )
