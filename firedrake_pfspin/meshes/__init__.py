"""From a file or an outline to a tagged Firedrake mesh."""

from typing import TYPE_CHECKING

from firedrake_pfspin._backend.lazy import lazy_names

if TYPE_CHECKING:
    from firedrake_pfspin.meshes.tagged import TaggedMesh, read_mesh

__all__ = ["TaggedMesh", "read_mesh"]
__getattr__ = lazy_names(__name__, dict.fromkeys(__all__, "tagged"))
