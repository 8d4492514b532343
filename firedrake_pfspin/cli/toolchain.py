"""Failures to compile a kernel, which lie in the machine and not in the case."""

import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

_CACHES = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")


def explain(error: BaseException) -> str | None:
    """The cause and its remedy, if that is why this error was raised."""
    caches = [Path(os.environ[name]) for name in _CACHES if name in os.environ]
    for cause in _chain(error):
        path = Path(str(getattr(cause, "filename", None) or "."))
        is_cache = any(path.is_relative_to(cache) or path in cache.parents for cache in caches)
        if isinstance(cause, sqlite3.OperationalError) or (isinstance(cause, OSError) and is_cache):
            return (
                f"Firedrake cannot write to its cache of compiled kernels ({cause}). Set "
                f"{', '.join(_CACHES)} to folders that you may write to."
            )
        is_missing = isinstance(cause, OSError) and path.name.startswith(("mpicc", "mpicxx"))
        if is_missing or type(cause).__name__ == "CompilationError":
            details = " ".join(str(cause).rpartition("Unable to compile code")[2].split())
            return (
                "Firedrake cannot compile its kernels. Check that a C compiler is installed, and "
                f"that mpicc finds it. {details}"
            )
    return None


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """PETSc wraps what is raised within a solve."""
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
