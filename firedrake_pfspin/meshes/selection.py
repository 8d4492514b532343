"""From names, numbers and positions to the facets, vertices and cells that they mean."""

from dataclasses import dataclass

import numpy as np

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import MeshData, vertices_of
from firedrake_pfspin.meshes.groups import Catalogue, Group

AXES = "xyz"


@dataclass(frozen=True)
class Box:
    """A selection by position. Each coordinate is free, one value, or [least, largest]."""

    x: tuple[float, ...] | None = None
    y: tuple[float, ...] | None = None
    z: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if not self.limits():
            raise InputError("A selection by position needs x, y or z.")
        for axis, limits in self.limits().items():
            if len(limits) not in (1, 2) or limits[0] > limits[-1]:
                raise InputError(f"{axis} must be a value or [least, largest], not {limits}.")

    def limits(self) -> dict[str, list[float]]:
        """By the names of the axes that are not free."""
        return {axis: list(given) for axis, given in vars(self).items() if given is not None}


#: The union of names, numbers and boxes.
Selection = tuple[str | int | Box, ...]


def select_boundary(mesh: MeshData, selection: Selection) -> list[np.ndarray]:
    """Arrays with a row of vertices for each facet, edge or lone vertex."""
    selected = []
    for item in selection:
        if isinstance(item, Box):
            parts = _spanned_by(mesh, _is_in(mesh, mesh.points, item), keep_all=False)
        else:
            parts = boundary_parts(mesh, _find(mesh.boundary_catalogue, item))
        if not any(map(len, parts)):
            raise _matches_nothing(mesh, item, "vertex")
        selected += [part for part in parts if len(part)]
    if not selected:
        raise InputError("The selection is empty.")
    return selected


def select_cells(mesh: MeshData, selection: Selection) -> np.ndarray:
    """A mask of cells. A box takes those whose centre it holds; no selection takes all."""
    selected = np.full(len(mesh.cells), not selection)
    for item in selection:
        if isinstance(item, Box):
            members = np.flatnonzero(_is_in(mesh, mesh.centroids, item))
        else:
            members = mesh.regions[_find(mesh.region_catalogue, item)]
        if not len(members):
            raise _matches_nothing(mesh, item, "cell")
        selected[members] = True
    return selected


def boundary_parts(mesh: MeshData, group: Group) -> list[np.ndarray]:
    """A group's facets, edges and vertices. A set of nodes stands for what it spans."""
    parts = [part for part in mesh.boundaries[group] if part.shape[1] > 1]
    is_member = np.zeros(len(mesh.points), dtype=bool)
    is_member[vertices_of([part for part in mesh.boundaries[group] if part.shape[1] == 1])] = True
    return parts + _spanned_by(mesh, is_member, keep_all=True) if is_member.any() else parts


def _spanned_by(mesh: MeshData, is_member: np.ndarray, keep_all: bool) -> list[np.ndarray]:
    """Boundary facets if the vertices span any, or else inner facets, edges, or just themselves."""
    vertices = np.flatnonzero(is_member)[:, None]
    for kind in ("exterior_facets", "facets", "edges") if len(vertices) > 1 else ():
        entities = getattr(mesh, kind)
        if len(spanned := entities[is_member[entities].all(axis=1)]):
            return [spanned, vertices[~np.isin(vertices[:, 0], spanned)]] if keep_all else [spanned]
    return [vertices]


def _is_in(mesh: MeshData, points: np.ndarray, box: Box) -> np.ndarray:
    inside = np.ones(len(points), dtype=bool)
    for axis, limits in box.limits().items():
        if AXES.index(axis) >= points.shape[1]:
            raise InputError("The selection has a z, but the mesh is 2D.")
        values = points[:, AXES.index(axis)]
        inside &= (values >= limits[0] - mesh.tolerance) & (values <= limits[-1] + mesh.tolerance)
    return inside


def _find(catalogue: Catalogue, name: str | int) -> Group:
    try:
        return catalogue.find(name)
    except InputError as error:
        if catalogue.names:
            raise
        raise InputError(f"{error} Select by position, as in {{y = 0}}.") from None


def _matches_nothing(mesh: MeshData, item: str | int | Box, what: str) -> InputError:
    spans = ", ".join(
        f"{axis} from {values.min():g} to {values.max():g}"
        for axis, values in zip(AXES, mesh.points.T, strict=False)
    )
    shown = item.limits() if isinstance(item, Box) else item
    return InputError(f"The selection {shown!r} matches no {what}. The mesh has {spans}.")
