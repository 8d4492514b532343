"""Dataclasses from TOML tables and back, checked against their annotations."""

import math
import re
from collections.abc import Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from firedrake_pfspin._backend.text import name_key
from firedrake_pfspin.errors import InputError, unknown_name

T = TypeVar("T")
_WORDS = {bool: "true or false", int: "a whole number", float: "a finite number", str: "a text"}


def keyword(name: object) -> str:
    return re.sub("[- ]", "_", name_key(name))


def from_table(kind: type[T], table: Any, path: str = "") -> T:
    """`path` says where the table stands in the file. The class may have `mistakes`: for a key
    whose nearest spelling means something else, what to say instead."""
    if not isinstance(table, Mapping):
        raise InputError(f"{path or 'A case'} must be a table, not {table!r}.")
    hints, values = get_type_hints(kind), {}
    known = {field.name: field for field in _keys_of(kind)}
    place = f" in {path}" if path else ""
    for key, value in table.items():
        name = keyword(key)
        if name in (mistakes := getattr(kind, "mistakes", {})):
            raise InputError(f"Unknown key{place}: {key!r}. {mistakes[name]}")
        if name not in known:
            raise unknown_name(f"key{place}:", key, known)
        if name in values:
            raise InputError(f"The key {name!r} is given twice{place}.")
        values[name] = converted(hints[name], value, f"{path}.{name}" if path else name)
    for name, field in known.items():
        if name not in values and field.default is field.default_factory is MISSING:
            raise InputError(f"The key {name!r} is missing{place}.")
    try:
        return kind(**values)
    except InputError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from None


def _keys_of(kind: Any) -> list[Field[Any]]:
    return [field for field in fields(kind) if field.metadata.get("is_key", True)]


def to_table(value: Any) -> Any:
    if is_dataclass(value):
        items = ((field.name, getattr(value, field.name)) for field in _keys_of(value))
        return {name: to_table(item) for name, item in items if item is not None}
    if isinstance(value, Mapping):
        return {name: to_table(item) for name, item in value.items()}
    return [to_table(item) for item in value] if isinstance(value, tuple) else value


def converted(kind: Any, value: Any, path: str) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        if value is None and NoneType in arguments:
            return None
        options = [option for option in arguments if option is not NoneType]
        fitting = [option for option in options if _has_shape(option, value)]
        return converted((fitting or options)[0], value, path)
    if origin is Literal:
        choices = {keyword(choice): choice for choice in arguments}
        if keyword(value) not in choices:
            raise unknown_name(f"{path}:", value, map(str, arguments))
        return choices[keyword(value)]
    if origin is tuple:
        if not isinstance(value, list | tuple):
            return (converted(arguments[0], value, path),)  # one entry needs no brackets
        return tuple(converted(arguments[0], v, f"{path}[{i}]") for i, v in enumerate(value, 1))
    if origin is dict and isinstance(value, Mapping):
        return dict(value)
    if is_dataclass(kind) or origin is dict:
        return from_table(kind, value, path)
    return _convert_scalar(kind, value, path)


def _has_shape(kind: Any, value: Any) -> bool:
    if isinstance(value, Mapping):
        return is_dataclass(kind)
    return get_origin(kind) is tuple if isinstance(value, list | tuple) else kind is type(value)


def _convert_scalar(kind: type, value: Any, path: str) -> Any:
    if kind in (int, float):
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if is_number and abs(value) < 1e300 and (kind is float or value == math.floor(value)):
            return kind(value)
    elif isinstance(value, kind):
        return value
    hint = ""
    if kind in (int, float) and isinstance(value, str) and re.fullmatch(r"[-+\d.,eE ]+", value):
        hint = " Write it without quotes" + (
            " and without a decimal comma." if "," in value else "."
        )
    raise InputError(f"{path} must be {_WORDS[kind]}, not {value!r}.{hint}")
