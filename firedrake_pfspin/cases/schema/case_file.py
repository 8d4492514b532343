"""Reading a case from a TOML file. The built-in cases are such files too."""

import os
import re
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

from firedrake_pfspin._backend.text import decode, read_bytes
from firedrake_pfspin.cases.schema.case import Case, Reference
from firedrake_pfspin.cases.schema.solver_options import require_harmless
from firedrake_pfspin.cases.schema.tables import keyword
from firedrake_pfspin.errors import InputError, unknown_name

LARGEST_FILE = 4_000_000
_BUILT_IN = Path(__file__).parents[1] / "built_in"
_STRING_OR_COMMENT = r'"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\'|#.*'


def built_in_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"))}


def load_case(source: str | os.PathLike[str]) -> Case:
    """The case in a TOML file, or the built-in case of that name."""
    path = _find(source)
    data = read_bytes(path, LARGEST_FILE + 1)
    try:
        if len(data) > LARGEST_FILE:
            raise InputError(f"A case file has at most {LARGEST_FILE:,} bytes. Is this the mesh?")
        table = _parse(decode(data))
        if "name" not in map(keyword, table):
            table["name"] = path.stem
        case = Case.from_dict(table)
        require_harmless(case.solver.options)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    if isinstance(reference := case.output.reference, Reference):
        reference = replace(reference, file=str(_beside(path, reference.file)))
    return replace(
        case,
        mesh=replace(
            case.mesh, file=_beside(path, case.mesh.file), facets=_beside(path, case.mesh.facets)
        ),
        output=replace(case.output, folder=_beside(path, case.output.folder), reference=reference),
    )


def _find(source: str | os.PathLike[str]) -> Path:
    path = Path(source)
    if os.path.isfile(path):
        return path
    for name, built_in in built_in_cases().items():
        if keyword(name) == keyword(source):
            return built_in
    if path.suffix or path.name != str(source):
        raise InputError(f"There is no case file {path}.")
    raise unknown_name("case", str(source), built_in_cases())


def _beside(case_path: Path, name: str | None) -> str | None:
    if name is None:
        return None
    return os.path.abspath(case_path.parent / os.path.expanduser(name.replace("\\", "/")))


def _parse(text: str) -> dict[str, Any]:
    # TOML takes true and false in lower case only.
    text = re.sub(
        rf"{_STRING_OR_COMMENT}|(?i:\b(true|false)\b)",
        lambda m: m[0].lower() if m[1] else m[0],
        text,
    )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("The brackets are nested too deeply.") from None
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        quoted = f": {line[:100]}" if line else ""
        raise InputError(f"{error}{quoted}.{_likely_cause(line)}") from None


def _likely_cause(line: str) -> str:
    code = re.sub(_STRING_OR_COMMENT, "", line)
    if re.search(r"\d,\d", code):
        return " A decimal comma is ambiguous: write a decimal point."
    if re.search("[‘’“”−–]", code):
        return " Replace the typographic quote or dash by a plain one."
    if re.search(r"(?<!\d)\.\d|\d\.(?!\d)", code):
        return " A decimal point needs a digit on each side."
    if "\\" in line:
        return " Write a Windows path with / or between single quotes."
    return ""
