"""From a file or an outline to a tagged Firedrake mesh."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from firedrake_pfspin.meshes.tagged import TaggedMesh, read_mesh

__all__ = ["TaggedMesh", "read_mesh"]


def __getattr__(name: str) -> Any:
    """On first use, because importing Firedrake starts MPI, and a case file is read without it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("firedrake_pfspin.meshes.tagged"), name)
