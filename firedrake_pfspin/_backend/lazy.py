"""Names that load on first use, since importing Firedrake starts MPI and reads the command line."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_names(package: str, modules: Mapping[str, str]) -> Callable[[str], Any]:
    """The ``__getattr__`` of a package, from the module within it that has each name."""

    def load(name: str) -> Any:
        if name not in modules:
            known = ", ".join(import_module(package).__all__)
            raise AttributeError(f"{package} has no {name!r}. It has {known}.")
        return getattr(import_module(f"{package}.{modules[name]}"), name)

    return load
