"""A form's blocks, and Firedrake's own assembly and interpolation."""

from collections.abc import Callable
from copy import copy
from typing import Any

import ufl
from firedrake import Function, get_interpolator, interpolate
from firedrake.assemble import get_assembler
from firedrake.formmanipulation import ExtractSubBlock
from tsfc.ufl_utils import extract_firedrake_constants as extract_firedrake_constants


def interpolation_into(function: Function, expression: Any) -> Callable[[], object]:
    """As ``function.interpolate(expression)``, without its set-up at every call."""
    space = function.function_space()
    if isinstance(expression, Function) and expression.function_space() == space:
        return lambda: expression.dat.copy(function.dat)
    interpolator = get_interpolator(interpolate(expression, space))
    return interpolator._get_callable(tensor=function)


def sub_block(form: ufl.BaseForm, *fields: tuple[int, ...]) -> ufl.BaseForm | None:
    """The part of `form` for these fields of each argument, or None if it is zero."""
    block = ExtractSubBlock().split(form, fields)
    return None if isinstance(block, ufl.ZeroBaseForm) else block


def has_plain_loops(form: ufl.BaseForm) -> bool:
    """Whether `form` is a plain sum of element tensors on unmixed spaces."""
    return (
        isinstance(form, ufl.Form)
        and not form.base_form_operators()
        and len(form.ufl_domains()) == 1
        and not form.ufl_domains()[0].extruded
        and all(len(argument.function_space()) == 1 for argument in form.arguments())
    )


def new_assembler(form: ufl.BaseForm, parameters: dict[str, Any] | None) -> Any:
    """Firedrake's, with an AIJ matrix."""
    if is_plain := has_plain_loops(form):
        # Firedrake keeps its assembler, with the tensor, on the form. A copy is dropped, but has
        # the signature, which takes as long to find as the assembly.
        form.signature()
        form = copy(form)
        form._cache = {}
    assembler = get_assembler(
        form,
        form_compiler_parameters=parameters,
        mat_type="aij",
        is_base_form_preprocessed=is_plain,  # unchanged, a block finds its kernel in the cache
    )
    if is_plain:
        form._cache = {}  # or the two would keep each other alive
    return assembler
