"""Bounds that are given Function by Function, as a pair on the mixed space."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from firedrake import Function

from firedrake_pfspin._backend.data import component_of, whole_data
from firedrake_pfspin.assembly.real import is_real
from firedrake_pfspin.errors import InputError

Limits = Mapping[Function, tuple[Any, Any]]


class MixedBounds:
    def __init__(self, unknown: Function) -> None:
        self._unknown, space = unknown, unknown.function_space()
        self.pair = Function(space), Function(space)
        self._sources: list[tuple[Function, Any]] = []

    def take(self, bounds: Limits) -> None:
        if not isinstance(bounds, Mapping):
            raise InputError("Say whose bounds these are, as in bounds={c: (lower, upper)}.")
        self._sources = []
        for side, (limit, none) in enumerate(zip(self.pair, (-np.inf, np.inf), strict=True)):
            for part in limit.dat:
                part.data_wo[...] = none
            for function, pair in bounds.items():
                if not isinstance(pair, tuple | list) or len(pair) != 2:
                    raise InputError(
                        f"A Function's bounds are a pair (lower, upper), not {pair!r}."
                    )
                for index, field in enumerate(fields_of(self._unknown, function, "bounds")):
                    target, value = limit.subfunctions[field], pair[side]
                    if component_of(function):
                        target = target.sub(*component_of(function))
                    if value is not None:
                        source = value.subfunctions[index] if _is_mixed(value) else value
                        self._sources.append((target, source))
        self.read()

    def read(self) -> None:
        """Take the values that the bounds have now."""
        for target, source in self._sources:
            _set(target, source)


def field_of(unknown: Function, function: Function) -> int | None:
    """The field whose data this is, or is a component of."""
    data = whole_data(function.dat)
    return next((i for i, field in enumerate(unknown.subfunctions) if field.dat is data), None)


def fields_of(unknown: Function, key: Any, name: str) -> list[int]:
    """Those that a key of the argument `name` stands for."""
    parts = key.subfunctions if isinstance(key, Function) else ()
    fields = [field for part in parts if (field := field_of(unknown, part)) is not None]
    if not fields:
        raise InputError(
            f"A key of {name} is not the Function of one of the problems, or a subfunction of it."
        )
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
