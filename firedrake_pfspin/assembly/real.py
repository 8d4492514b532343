"""Forms with an argument in the Real space, as forms with one argument fewer.

Such an argument is the constant 1, so its row or column of a matrix is an ordinary vector.
"""

from typing import Any

import ufl
from firedrake import TestFunction
from ufl.algorithms import expand_derivatives


def is_real(space: Any) -> bool:
    return space.ufl_element().family() == "Real"


def has_real_argument(form: ufl.BaseForm) -> bool:
    return isinstance(form, ufl.Form) and any(is_real(a.function_space()) for a in form.arguments())


def without_real_arguments(form: ufl.Form) -> ufl.Form:
    spaces = {argument: argument.function_space() for argument in form.arguments()}
    return ufl.replace(
        expand_derivatives(form),
        {a: ufl.as_ufl(1.0) if is_real(V) else TestFunction(V) for a, V in spaces.items()},
    )
