"""PETSc's database of options."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from firedrake.petsc import PETSc


def options_under(prefix: str) -> dict[str, Any]:
    options = PETSc.Options().getAll()
    return {key.removeprefix(prefix): options[key] for key in options if key.startswith(prefix)}


@contextmanager
def inserted(prefix: str, values: Mapping[str, Any], sources: Mapping[str, str]) -> Iterator[None]:
    """Put options into PETSc's database. `sources` are the names that the user gave them."""
    database, before = PETSc.Options(), options_under(prefix)
    added = [key for key in values if sources.get(key) != prefix + key]
    for key in added:
        database[prefix + key] = values[key]
    try:
        yield
    finally:
        for key in added:
            if key in sources and database.used(prefix + key):
                database.hasName(sources[key])  # so that -options_left knows
            if key in before:
                database[prefix + key] = before[key]
            else:
                del database[prefix + key]
