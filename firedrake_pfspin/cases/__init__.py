"""Specimens described as data: the built-in benchmarks, case files and dictionaries."""

from typing import TYPE_CHECKING

from firedrake_pfspin._backend.lazy import lazy_names

if TYPE_CHECKING:
    from firedrake_pfspin.cases.run.run import run_case
    from firedrake_pfspin.cases.schema.case import Case
    from firedrake_pfspin.cases.schema.case_file import load_case

__all__ = ["Case", "load_case", "run_case"]
_MODULES = {"Case": "schema.case", "load_case": "schema.case_file", "run_case": "run.run"}
__getattr__ = lazy_names(__name__, _MODULES)
