"""Named solver parameters, read from the commented files in solver_parameters/."""

import tomllib
from pathlib import Path
from typing import Any

from firedrake_pfspin.errors import unknown_name

_PACKAGE = Path(__file__).parents[1]
# A wheel has the folder inside the package, and a checkout has it next to the package.
_FOLDERS = (_PACKAGE / "solver_parameters", _PACKAGE.parent / "solver_parameters")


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
    return tomllib.loads(files[name].read_text(encoding="utf-8"))
