"""What a script's `build` has returned, whichever kind of solver it has."""

from collections.abc import Mapping
from typing import Any

import ufl
from firedrake import NonlinearVariationalSolver

from firedrake_pfspin._backend.context import SolveContext, problem_of_solver
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.solvers.problem.coupled import CoupledProblem
from firedrake_pfspin.solvers.problem.field_forms import FieldForms
from firedrake_pfspin.solvers.problem.roles import find_roles
from firedrake_pfspin.stepping.dynamics.time_stepper import TimeStepper
from firedrake_pfspin.stepping.state import Holder


class Built:
    """`setup` is the script's object. Its solver is the `stepper`, if it takes time steps."""

    def __init__(self, setup: Any) -> None:
        self.setup, solver = setup, getattr(setup, "solver", None)
        if not isinstance(solver, NonlinearVariationalSolver | TimeStepper):
            raise InputError(
                "build must return an object whose attribute solver is a "
                "NonlinearVariationalSolver, a CoupledSolver or a TimeStepper, such as "
                "SimpleNamespace(solver=solver, z=z)."
            )
        self.problem = problem = problem_of_solver(solver)
        self.stepper = solver if isinstance(solver, TimeStepper) else None
        #: What the solver itself changes, such as a history field or a velocity.
        self.followers: list[Holder] = []
        forms = (problem.F, problem.J, problem.Jp, problem.E)
        #: All that it reads, besides the conditions and the bounds.
        self.expressions = [form for form in forms if isinstance(form, ufl.BaseForm)]
        if isinstance(problem, CoupledProblem):
            self.followers += problem.followers.functions
            self.expressions += [*self.followers, *problem.followers.meanings.values()]
        if self.stepper:
            self.followers += self.stepper._state
            self.expressions += self.stepper._carried

    def bounds(self) -> list[Any]:
        """Each side of each, as the script has them now."""
        given = self.stepper._bounds if self.stepper else getattr(self.setup, "bounds", None)
        pairs = given.values() if isinstance(given, Mapping) else [given or ()]
        return [bound for pair in pairs for bound in pair if bound is not None]

    def roles(self, phase_field: int | None) -> tuple[int, int]:
        """The indices of the phase field and of the displacement."""
        fields = self.problem.u.subfunctions
        if phase_field is None and len(fields) > 1:
            phase_field = self._only_phase_field()
        scalars = [i for i, field in enumerate(fields) if not field.ufl_shape]
        if phase_field is None or phase_field not in scalars or len(fields) < 2:
            raise InputError(
                f"The problem has {len(fields)} field(s). It needs a displacement, and one scalar "
                "phase field to follow; pass the index of the latter as phase_field."
            )
        others = (i for i in range(len(fields)) if i != phase_field)
        return phase_field, max(others, key=lambda i: fields[i].function_space().value_size)

    def _only_phase_field(self) -> int | None:
        if self.stepper:
            equation = self.stepper._equation
            return 1 - equation.moving if len(equation.fields) == 2 else None
        solver = self.setup.solver
        with solver.inserted_options():
            groups = find_roles(FieldForms(SolveContext(solver)), f"{solver.options_prefix}snes_")
        return groups.leaders[-1] if len(groups.phase_blocks) == 1 else None
