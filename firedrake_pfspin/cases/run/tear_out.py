"""Loads and supports on a point or a line, where the stress is singular and a real rig's is not.

How much material must stay intact around one depends on the force that the specimen will carry. So
a run starts without such a zone, and starts again with a larger one whenever a node tears out.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from firedrake import CellDiameter, Function

from firedrake_pfspin._backend.nearest import search_tree
from firedrake_pfspin.cases.schema.case import Case, IntactZone, least_length_scale
from firedrake_pfspin.cases.schema.tables import from_table
from firedrake_pfspin.cases.specimen.layout import Layout
from firedrake_pfspin.cases.specimen.specimen import Specimen
from firedrake_pfspin.fracture.supports import node_positions
from firedrake_pfspin.meshes.data import vertices_of
from firedrake_pfspin.meshes.selection import AXES

_BROKEN = 0.9
#: A zone reaches at most this share of the specimen's extent, and of the way to a crack or a tip.
_MOST_OF_EXTENT, _MOST_OF_THE_WAY = 1 / 3, 0.6


@dataclass(frozen=True)
class PointGrip:
    """Distances are along the axes, so that a zone is a box around each of the `points`."""

    name: str
    points: np.ndarray
    #: As far as the material is intact already, and as far as it may be.
    reach: float
    most_reach: float
    #: The width of a crack that runs around the zone, in its cells and in the finest ones.
    margin: float
    least_margin: float

    @property
    def larger_zone(self) -> IntactZone | None:
        reach = min(max(2 * self.reach, self.margin), self.most_reach)
        if reach < self.reach + self.margin / 2:
            return None
        boxes = [
            {axis: [x - reach, x + reach] for axis, x in zip(AXES, point.tolist(), strict=False)}
            for point in self.points
        ]
        return from_table(IntactZone, {"region": boxes})


def point_grips(case: Case, layout: Layout) -> list[PointGrip]:
    mesh, grips = layout.mesh, list[PointGrip]()
    if not case.model.intact_grips:
        return grips

    def cells_of(table: str) -> np.ndarray:
        masks = (cells for key, cells in layout.regions.items() if key[0] == table)
        return np.any([np.zeros(len(mesh.cells), bool), *masks], axis=0)

    flaws = [mesh.cells[cells_of("initial_crack")], *layout.phase_facets.get(("tips", 0), [])]
    for (table, i), parts in layout.boundaries.items():
        narrow = [part for part in parts if part.shape[1] < mesh.shape.dimension]
        if table == "probe" or not narrow:
            continue
        tree = search_tree(points := mesh.points[vertices_of(narrow)])
        away = tree.query(mesh.centroids, p=np.inf)[0]
        to_flaws = tree.query(mesh.points[vertices_of(flaws)], p=np.inf)[0].min(initial=np.inf)
        nearest = np.where(cells_of("intact"), np.inf, away).argmin()
        most = min(_MOST_OF_EXTENT * np.ptp(mesh.points, axis=0).max(), _MOST_OF_THE_WAY * to_flaws)
        margin = max(least := 2 * least_length_scale(case), 2 * mesh.cell_sizes[nearest])
        if to_flaws > away[nearest] + margin:
            grips.append(PointGrip(f"{table}[{i + 1}]", points, away[nearest], most, margin, least))
    return grips


class TearWatch:
    """Every rank has all the `grips`."""

    def __init__(self, grips: list[PointGrip]) -> None:
        self._grips, self._mesh = grips, None
        self._distances: list[np.ndarray] = []

    def torn_out(self, specimen: Specimen) -> PointGrip | None:
        """The grip that has a crack around it, which has not come from further away. A grip is
        named only once."""
        c: Any = specimen.z.subfunctions[1]
        if self._grips and specimen.mesh is not self._mesh:
            nodes, self._mesh = node_positions(c.function_space()).dat.data_ro, specimen.mesh
            self._distances = [search_tree(g.points).query(nodes, p=np.inf)[0] for g in self._grips]
            sizes = Function(c.function_space()).interpolate(CellDiameter(self._mesh))
            self._widths = 2 * sizes.dat.data_ro
        for i, grip in enumerate(self._grips):
            away = self._distances[i][is_broken := c.dat.data_ro > _BROKEN]
            # A crack in fine cells is narrow, however coarse those at the grip are.
            rim = grip.reach + self._widths[is_broken].clip(grip.least_margin, grip.margin)
            far = 2 * (grip.reach + grip.margin)
            counts = np.array(
                [(away < rim).sum(), ((far < away) & (away < far + grip.margin)).sum()]
            )
            beside, beyond = specimen.comm.allreduce(counts)
            if beside and not beyond:
                del self._grips[i], self._distances[i]
                return grip
        return None
