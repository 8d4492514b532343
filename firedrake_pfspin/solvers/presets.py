"""Named solver parameters, read from the commented files in solver_parameters/."""

import tomllib
from pathlib import Path
from typing import Any

from firedrake_pfspin.errors import unknown_name

_PACKAGE = Path(__file__).parents[1]
# A wheel has the folder inside the package, and a checkout has it next to the package.
_FOLDERS = (_PACKAGE / "solver_parameters", _PACKAGE.parent / "solver_parameters")


class _UnlessAssembled(str):
    """A ``mat_type`` that gives way to that of a matrix which is assembled already.

    Firedrake takes a Real unknown only in a nest of matrices, yet refuses ``solve(A, x, b)``
    if the ``mat_type`` differs from A's. One preset has to serve both.
    """

    def __ne__(self, other: object) -> bool:
        return other not in (str(self), "aij", "baij")


def _files() -> dict[str, Path]:
    folder = next(folder for folder in _FOLDERS if folder.is_dir())
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def preset_names() -> list[str]:
    """The names that `preset` takes."""
    return list(_files())


def preset(name: str) -> dict[str, Any]:
    """A new, flat dictionary of ``solver_parameters``."""
    files = _files()
    if name not in files:
        raise unknown_name("preset", name, files)
    parameters = tomllib.loads(files[name].read_text(encoding="utf-8"))
    if "mat_type" in parameters:
        parameters["mat_type"] = _UnlessAssembled(parameters["mat_type"])
    return parameters
