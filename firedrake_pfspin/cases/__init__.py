"""Specimens described as data: the built-in benchmarks, case files and dictionaries."""

from firedrake_pfspin.cases.case import Case
from firedrake_pfspin.cases.case_file import load_case
from firedrake_pfspin.cases.running import run_case

__all__ = ["Case", "load_case", "run_case"]
