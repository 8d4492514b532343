"""The files that a deck includes."""

from pathlib import Path

from firedrake_pfspin.errors import InputError

DEEPEST_INCLUDE, MOST_INCLUDES, MOST_INCLUDED_BYTES = 10, 1_000, 2_000_000_000


class Includes:
    def __init__(self, main: Path) -> None:
        self._main, self._count, self._bytes = main, 0, 0

    def find(self, name: str, chain: tuple[Path, ...]) -> Path:
        """`chain` has the files that are being read, from the main one to the including one.

        The solvers look in the job's folder, and most other programs beside the including file.
        """
        name = name.replace("\\", "/")
        places = [folder / name for folder in (chain[-1].parent, self._main.parent)]
        path = next((place for place in places if place.is_file()), None)
        if path is None:
            raise InputError(f"It includes {places[0]}, which is missing or no ordinary file.")
        if path.resolve() in map(Path.resolve, chain):
            raise InputError(f"{path.name} includes itself.")
        self._count, self._bytes = self._count + 1, self._bytes + path.stat().st_size
        if len(chain) > DEEPEST_INCLUDE:
            raise InputError(f"Its includes are nested past the limit of {DEEPEST_INCLUDE} levels.")
        if self._count > MOST_INCLUDES or self._bytes > MOST_INCLUDED_BYTES:
            raise InputError(
                f"Its includes pass the limit of {MOST_INCLUDES:,} files, or "
                f"{MOST_INCLUDED_BYTES / 1e9:g} GB in all."
            )
        return path
