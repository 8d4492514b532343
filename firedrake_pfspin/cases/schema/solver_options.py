"""The PETSc options of a case. A case file is data, so it gets only those that name no file."""

import re
from collections.abc import Mapping
from typing import Any

from petsctools import flatten_parameters

from firedrake_pfspin.errors import InputError

#: PETSc takes any value of these for the name of a file, a number too.
_WRITERS = re.compile(
    r"view|monitor|converged_r|history|dump|file|save|draw|binary|output|matlab|(^|_)(log|info)(_|$)"
)
#: These may have a format, but no place.
_FORMAT = re.compile(r"(ascii)?(::\w+)?")
_RUNS_CODE = re.compile("python|transfer_manager|dll_|options_file|debugger")
#: The options whose value is a word: one from a list of PETSc's, or the numbers of fields.
_CHOICES = re.compile(
    r"(type(_\w+)?|_side|_fields|_phase_field|_fallback|_schedule|_precondition|_test|_cycles"
    r"|_shift|_version|_ordering|_norm|_coloring|_factor|_solver_package)$"
)
_WORD = re.compile(r"\w[\w,+*-]*(/(Jacobi|SSOR|Gauss-Seidel))?", re.ASCII)
_NUMBER_OR_SWITCH = re.compile(
    r"[-+]?[\d.][\d.,e+-]*|true|false|yes|no|on|off|inf|unlimited|", re.I
)


def as_petsc_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Flat, and with None for a flag: a monitor would take "true" for the name of a file."""
    given = {key.lower().lstrip("-"): value for key, value in flatten_parameters(options).items()}
    result = {}
    for key, value in given.items():
        if not (isinstance(value, bool) and _WRITERS.search(key)):
            result[key] = ",".join(map(str, value)) if isinstance(value, list) else value
        elif value:
            result[key] = None
    return result


def require_harmless(options: Mapping[str, Any]) -> None:
    for key, value in as_petsc_options(options).items():
        text = "" if value is None else str(value)
        if _RUNS_CODE.search(key):
            is_harmless, harm = bool(re.fullmatch(r"firedrake_pfspin\.[A-Z]\w+", text)), "run code"
        elif _WRITERS.search(key):
            is_harmless, harm = bool(_FORMAT.fullmatch(text)), "name a file (a monitor takes true)"
        else:
            is_word = _CHOICES.search(key) and _WORD.fullmatch(text)
            is_harmless, harm = bool(is_word or _NUMBER_OR_SWITCH.fullmatch(text)), "name a file"
        if not (is_harmless and re.fullmatch(r"\w+", key)):
            raise InputError(
                f"The option {key} could {harm}, which a case file may not do. "
                "Give it on the command line."
            )
