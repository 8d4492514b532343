"""A case's mesh, with what each of its entries selects there."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import MeshData, vertices_of
from firedrake_pfspin.meshes.geometry.bores import Bore

T = TypeVar("T")


@dataclass(frozen=True)
class Layout:
    """What each entry of the case selects. The keys are such as ``("support", 0)``."""

    mesh: MeshData
    boundaries: dict[tuple[str, int], list[np.ndarray]]
    regions: dict[tuple[str, int], np.ndarray]
    #: The size of the cells at the crack.
    cell_size: float
    #: The holes of the pins.
    bores: dict[tuple[str, int], Bore]
    #: The vertices before any refinement, by which a checkpoint knows its case's mesh.
    first_points: np.ndarray
    #: The facets on which the phase field is held: ``("grips", 0)`` at 0, and ``("tips", 0)`` at 1.
    phase_facets: dict[tuple[str, int], list[np.ndarray]] = field(default_factory=dict)
    #: By an entry's name, numbers that tell what it selects, however the mesh is numbered.
    fingerprints: dict[str, list[float]] = field(default_factory=dict)

    @property
    def facets(self) -> dict[tuple[str, int], list[np.ndarray]]:
        """All that get a marker."""
        return self.boundaries | self.phase_facets


def for_each(
    table: str, entries: Iterable[Any], select: Callable[[Any], T | None]
) -> dict[tuple[str, int], T]:
    selected = {}
    for i, entry in enumerate(entries):
        try:
            if (result := select(entry)) is not None:
                selected[table, i] = result
        except InputError as error:
            raise InputError(f"{table}[{i + 1}]: {error}") from None
    return selected


def fingerprints_of(layout: Layout) -> dict[str, list[float]]:
    """The moments of the selected vertices or cells, up to the second."""
    mesh = layout.mesh
    places = {key: mesh.points[vertices_of(parts)] for key, parts in layout.boundaries.items()}
    places |= {key: mesh.centroids[cells] for key, cells in layout.regions.items()}
    low, extent, moments = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0).max(), {}
    for (table, i), points in places.items():
        rows = np.column_stack([np.ones(len(points)), (points - low) / extent])
        moments[f"{table}[{i + 1}]"] = (rows.T @ rows).ravel().tolist()
    return moments
