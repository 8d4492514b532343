"""The inner state of Dirichlet conditions."""

from functools import partial, reduce
from typing import Any

import numpy as np
import ufl
from firedrake import DirichletBC
from firedrake.functionspaceimpl import FunctionSpace


def values_of_condition(bc: DirichletBC) -> tuple[Any, Any]:
    """The value as it was given, and as it is applied. Setting a value replaces the latter."""
    return bc._original_arg, bc._function_arg


def expression_of_condition(bc: DirichletBC) -> Any:
    """What the applied value is interpolated from, or None if it is projected."""
    if not hasattr(bc, "_function_arg_update"):
        return bc._function_arg
    update = getattr(bc._function_arg_update, "func", None)
    return update and update.__self__.operand


def as_expression(value: Any) -> Any:
    """Of a condition's value as it was given."""
    is_list = isinstance(value, tuple | list | np.ndarray)
    return ufl.as_tensor(value) if is_list else ufl.as_ufl(value)


def indices_of_condition(bc: DirichletBC) -> tuple[int, ...]:
    """The field of a mixed space that it holds, and then the component."""
    return bc._indices


def unrestricted(bc: DirichletBC, space: Any) -> DirichletBC:
    return bc.reconstruct(V=space, indices=bc._indices)


def condition_in(mixed: Any, fields: tuple[int, ...], bc: DirichletBC) -> DirichletBC:
    """The condition of a space that has these fields of `mixed`. The two share all their state,
    so a new value, or a new set of nodes, reaches both."""
    first, *others = bc._indices if len(fields) > 1 else (0, *bc._indices)
    indices = (fields[first], *others)
    space = reduce(lambda whole, index: whole.sub(index), indices, mixed)
    members = {
        "_function_space": property(lambda _: space),
        "_indices": property(lambda _: indices),
        "__new__": lambda _, *arguments: type(bc)(*arguments),  # for `reconstruct`
    }
    twin: DirichletBC = object.__new__(type(type(bc).__name__, (type(bc),), members))
    twin.__dict__ = bc.__dict__
    return twin


def hold_in_restricted_space(space: Any) -> None:
    """Firedrake assumes that ``restrict=True`` has removed every held node, and so leaves their
    rows in its matrices. Have it mask them in this space, as it does in any other."""
    field = space.topological if space.component is None else space.topological.parent
    if field.boundary_set:
        field.local_to_global_map = partial(FunctionSpace.local_to_global_map, field)
