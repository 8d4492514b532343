"""A problem with further terms, as inertia and crack control add them."""

from copy import copy
from typing import TypeVar

import ufl
from firedrake import NonlinearVariationalProblem

Problem = TypeVar("Problem", bound=NonlinearVariationalProblem)


def with_terms(problem: Problem, force: ufl.Form, stiffness: ufl.Form, energy: ufl.Form) -> Problem:
    """It is of the same kind, so a coupled one keeps its blocks and its followers."""
    larger = copy(problem)
    NonlinearVariationalProblem.__init__(
        larger,
        problem.F + force,
        problem.u,
        problem.bcs,
        problem.J + stiffness,
        problem.Jp + stiffness if problem.Jp else None,
        objective=problem.E + energy if problem.E else None,
        form_compiler_parameters=problem.form_compiler_parameters,
    )
    return larger
