"""The sizes that a mesh may reach. Whatever makes cells asks here first."""

from firedrake_pfspin.errors import InputError

MOST_CELLS = 20_000_000
#: The default for an adaptive mesh.
MOST_UNKNOWNS = 1_000_000


class TooManyVerticesError(InputError):
    """A mesh would pass the limit that its caller has set, who words the message."""


def require_few_enough(cells: float) -> None:
    if cells > MOST_CELLS:
        raise InputError(
            f"The mesh would have about {cells:.2g} cells, and the limit is {MOST_CELLS:,}. "
            "Raise the length scale or the cell size, or refine a smaller zone."
        )


def require_within(vertices: float, most_vertices: float) -> None:
    """`vertices` is the least number that the mesh would have."""
    if vertices > most_vertices:
        raise TooManyVerticesError(f"The mesh would have {vertices:,.0f} vertices or more.")
