"""What a case's supports and loads prescribe, and whether that holds the specimen."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from firedrake_pfspin.cases.schema.case import Case
from firedrake_pfspin.cases.schema.load_tables import Load, Support
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.meshes.data import MeshData, vertices_of
from firedrake_pfspin.meshes.geometry.bores import Bore
from firedrake_pfspin.meshes.selection import AXES

#: An entry of a case, such as ``("support", 0)``.
Key = tuple[str, int]
Boundaries = Mapping[Key, list[np.ndarray]]


def held_axes(entry: Support | Load, dimension: int) -> dict[int, float]:
    """The displacement that an entry prescribes, for a load of 1."""
    if isinstance(entry, Support):
        return dict.fromkeys(map(AXES.index, entry.fix or AXES[:dimension]), 0.0)
    return entry.components if entry.is_motion else {}


def prescribed(case: Case, mesh: MeshData, boundaries: Boundaries) -> np.ndarray:
    """For each vertex and axis, whether the displacement is prescribed."""
    histories = np.full(mesh.points.shape, -1)
    numbers: dict[object, int] = {None: 0}
    if case.model.plane == "axisymmetric":
        histories[mesh.points[:, 0] <= mesh.tolerance, 0] = 0
    for (table, i), parts in boundaries.items():
        entry, vertices = getattr(case, table)[i], vertices_of(parts)
        for axis, value in held_axes(entry, mesh.shape.dimension).items():
            history = (value, *entry.history) if value else None
            old, new = histories[vertices, axis], numbers.setdefault(history, len(numbers))
            if (clashes := (old >= 0) & (old != new)).any():
                raise InputError(
                    f"{table}[{i + 1}] prescribes another {AXES[axis]} displacement than an "
                    f"earlier entry, at {mesh.points[vertices[clashes.argmax()]].tolist()}."
                )
            histories[vertices, axis] = new
    for (_, i), vertices, axis in _platens(case, boundaries):
        if (are_held := histories[vertices, axis] >= 0).any():
            raise InputError(
                f"load[{i + 1}] moves as one along {AXES[axis]}, but cannot: that displacement is "
                f"prescribed at {mesh.points[vertices[are_held.argmax()]].tolist()}."
            )
    return histories >= 0


def _platens(case: Case, boundaries: Boundaries) -> list[tuple[Key, np.ndarray, int]]:
    """The vertices of each, once for each axis along which they move as one."""
    return [
        (("load", i), vertices_of(boundaries["load", i]), axis)
        for i, load in enumerate(case.load)
        for axis in (load.components if load.rigid else ())
    ]


def require_held(
    case: Case, mesh: MeshData, boundaries: Boundaries, bores: Mapping[Key, Bore]
) -> None:
    facets, dimension = mesh.facets_of_cells, mesh.shape.dimension
    cells = np.repeat(np.arange(len(facets)), facets.shape[1])
    incidence = sparse.csr_array((np.ones(facets.size), (cells, facets.ravel())))
    count, pieces = connected_components(incidence @ incidence.T, directed=False)

    # A pin holds its axis, and so a vertex of its hole counts as its foot on that.
    holds = [(np.arange(len(mesh.points)), mesh.points, np.zeros(mesh.points.shape, bool))]
    holds[0][2][:, 0] = case.model.plane == "axisymmetric"  # a ring cannot widen freely
    for key, parts in boundaries.items():
        points = mesh.points[vertices := vertices_of(parts)]
        if key in bores:
            centre, axis = bores[key].centre, bores[key].axis[:dimension]
            points = centre + np.outer((points - centre) @ axis, axis)
        axes = np.isin(range(dimension), [*held_axes(getattr(case, key[0])[key[1]], dimension)])
        holds.append((vertices, points, np.broadcast_to(axes, points.shape)))
    vertices, points, is_prescribed = map(np.concatenate, zip(*holds, strict=True))

    for piece in range(count):
        own = np.unique(mesh.cells[pieces == piece])
        is_own = np.isin(vertices, own)
        links = [
            (mesh.points[np.intersect1d(linked, own)], axis)
            for _, linked, axis in _platens(case, boundaries)
        ]
        if motion := _free_motion(points[is_own], is_prescribed[is_own], links):
            near = mesh.points[own].mean(axis=0).round(6).tolist()
            body = f"the separate piece around {near}" if count > 1 else "the specimen"
            raise InputError(f"The supports leave {body} free to {motion}. Add a support.")


def _free_motion(
    points: np.ndarray, is_prescribed: np.ndarray, links: list[tuple[np.ndarray, int]]
) -> str | None:
    """The points of a link move alike along its axis."""
    dimension = points.shape[1]
    if loose := [AXES[i] for i in range(dimension) if not is_prescribed[:, i].any()]:
        return f"move in {' and '.join(loose)}"

    def modes_at(places: np.ndarray) -> np.ndarray:
        arms = np.zeros((len(places), 3))
        arms[:, :dimension] = (places - points.mean(axis=0)) / np.ptp(points, axis=0).max()
        shifts = [np.broadcast_to(axis, arms.shape) for axis in np.eye(3)[:dimension]]
        turns = [np.cross(axis, arms) for axis in np.eye(3)[0 if dimension == 3 else 2 :]]
        return np.array(shifts + turns)[..., :dimension]

    slopes = [np.diff(modes_at(places)[..., axis]) for places, axis in links]
    modes = np.hstack([modes_at(points)[:, is_prescribed], *slopes])
    return "rotate" if np.linalg.matrix_rank(modes, tol=1e-5) < len(modes) else None
