"""The package's exceptions. Each is raised on every rank."""

from collections.abc import Iterable
from difflib import get_close_matches


class PfspinError(Exception):
    """Base class of the errors whose message is meant for the user."""


class InputError(PfspinError, ValueError):
    """A name, a value or a file cannot be used as it is given."""


class UnsupportedError(PfspinError, NotImplementedError):
    """The problem or the PETSc installation has something that the solvers cannot honour."""


class MeshLimitError(PfspinError):
    """The crack needs more than `max_unknowns`. The solution is that from before the solve."""


class InstabilityError(PfspinError):
    """The time steps are not stable any more. The solution is the last one that was sound."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with its near matches."""
    known = sorted(known)
    by_lower = {word.lower(): word for word in known}
    near = [by_lower[word] for word in get_close_matches(str(name).lower(), by_lower, n=3)]
    guess = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
    return InputError(f"Unknown {kind} {name!r}.{guess} Known: {', '.join(known) or 'none'}.")
