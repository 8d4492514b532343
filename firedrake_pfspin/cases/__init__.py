"""Specimens described as data: the built-in benchmarks, case files and dictionaries."""

from importlib import import_module
from typing import Any

from firedrake_pfspin.cases.case import Case
from firedrake_pfspin.cases.case_file import load_case

__all__ = ["Case", "load_case", "run_case"]  # noqa: F822


def __getattr__(name: str) -> Any:
    """`run_case` lives in a layer above this one, so it is loaded on first use."""
    if name != "run_case":
        raise AttributeError(f"{__name__} has no {name!r}. It has {', '.join(__all__)}.")
    return import_module("firedrake_pfspin.runs.run").run_case
