"""Functions that follow the unknowns within a solve, such as a history field."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from firedrake import Function
from mpi4py import MPI
from ufl.algorithms import extract_coefficients

from firedrake_pfspin._backend.data import whole_data
from firedrake_pfspin._backend.forms import interpolation_into
from firedrake_pfspin.errors import InputError


def data_of(expression: Any) -> set[int]:
    """Identifies the fields in a form or an expression, also through `sub` and `subfunctions`."""
    holders = extract_coefficients(expression)
    return {id(whole_data(part)) for holder in holders for part in holder.dat}


class Followers:
    """Each is its expression, interpolated. In that, its own name means its value at the start."""

    def __init__(self, follows: Mapping[Function, Any], unknowns: Sequence[Function]) -> None:
        self.functions = list(follows)
        self._starts = [_checked(f, unknowns).copy(deepcopy=True) for f in self.functions]
        #: What each follower stands for, in terms of the unknowns.
        self.meanings: dict[Function, Any] = {}
        self._updates: list[tuple[Callable[[], object], set[int]]] = []
        for place, (function, start) in enumerate(zip(self.functions, self._starts, strict=True)):
            expression = ufl.replace(ufl.as_ufl(follows[function]), {function: start})
            if expression.ufl_shape != function.ufl_shape:
                raise InputError(
                    f"The Function {function.name()!r} has the shape {function.ufl_shape}, and "
                    f"what it follows has {expression.ufl_shape}."
                )
            if data_of(expression) & set().union(*map(data_of, self.functions[place:])):
                raise InputError(
                    f"The Function {function.name()!r} follows one that comes later in follows. "
                    "Put each after those that it reads, or follow the unknowns themselves."
                )
            self.meanings[function] = meaning = ufl.replace(expression, self.meanings)
            sources = {i for i, field in enumerate(unknowns) if id(field.dat) in data_of(meaning)}
            self._updates.append((interpolation_into(function, expression), sources))
        self._unknowns = unknowns
        self._seen: list[np.ndarray] = []

    def start(self) -> None:
        for function, start in zip(self.functions, self._starts, strict=True):
            function.dat.copy(start.dat)
        self._seen = []

    def update(self) -> None:
        """Of those whose unknowns have moved."""
        values = [field.dat.data_ro for field in self._unknowns]
        if self._seen:
            is_still = np.array(list(map(np.array_equal, values, self._seen)))
            self._unknowns[0].comm.Allreduce(MPI.IN_PLACE, is_still, MPI.LAND)
        for update, sources in self._updates:
            if not self._seen or not all(is_still[source] for source in sources):
                update()
        self._seen = [each.copy() for each in values]

    def go_back(self) -> None:
        for function, start in zip(self.functions, self._starts, strict=True):
            start.dat.copy(function.dat)


def _checked(function: Any, unknowns: Sequence[Function]) -> Function:
    if not isinstance(function, Function):
        raise InputError(f"The keys of follows must be Functions, not {function!r}.")
    if data_of(function) & {id(field.dat) for field in unknowns}:
        raise InputError(f"The Function {function.name()!r} is an unknown, so it cannot follow.")
    return function
