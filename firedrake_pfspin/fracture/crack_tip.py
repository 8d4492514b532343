"""How far the cracks' tips have travelled."""

from itertools import combinations

import numpy as np
from firedrake import Function
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from firedrake_pfspin._backend.collective import from_root
from firedrake_pfspin._backend.data import count_cells, values_with_halos
from firedrake_pfspin._backend.nearest import search_tree
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.supports import node_positions


class CrackTip:
    """Follows the fastest tip of the cracks in the phase field `c`, a scalar Function.

    A crack ends at the contour `broken`. With a value below 0.5, it is where c is smaller.
    """

    def __init__(self, c: Function, broken: float = 0.9) -> None:
        self._broken, self._mesh = broken, None
        self._points, _ = self._cracks(c)

    def travel(self, c: Function) -> float:
        """The distance since the last call. `c` may be on a finer mesh than it was then.

        A crack that has started elsewhere in the meantime does not count yet.
        """
        old, (self._points, reach) = self._points, self._cracks(c)
        return from_root(c.comm, lambda: _furthest(self._points, old, reach))

    def _cracks(self, c: Function) -> tuple[np.ndarray, float]:
        """On rank 0: the broken nodes with the contour around them, and the largest cell there."""
        if not isinstance(c, Function) or c.ufl_shape:
            raise InputError("CrackTip needs a scalar Function, such as z.subfunctions[1].")
        space = c.function_space()
        if space.mesh() is not self._mesh:
            self._mesh, self._positions = space.mesh(), node_positions(space)
        positions = values_with_halos(self._positions).reshape(-1, space.mesh().geometric_dimension)
        excess = (values_with_halos(c) - self._broken) * (1 if self._broken > 0.5 else -1)
        cells = space.cell_node_list[: count_cells(space.mesh())]
        cells = cells[(excess[cells] > 0).any(axis=1)]
        pairs = cells[:, list(combinations(range(cells.shape[1]), 2))].reshape(-1, 2)
        reach = np.linalg.norm(np.diff(positions[pairs], axis=1), axis=2).max(initial=0.0)
        a, b = np.unique(np.sort(pairs[np.not_equal(*(excess[pairs] > 0).T)]), axis=0).T
        shares = (excess[a] / (excess[a] - excess[b]))[:, None]
        contour = positions[a] + shares * (positions[b] - positions[a])
        parts = c.comm.gather((np.vstack([positions[excess > 0], contour]), reach)) or [
            (contour[:0], 0.0)
        ]
        return np.vstack([points for points, _ in parts]), max(reach for _, reach in parts)


def _furthest(new: np.ndarray, old: np.ndarray, reach: float) -> float:
    """The largest distance to the old points, among the new ones that are joined to them."""
    if not len(new) or not len(old):
        return 0.0
    distances = search_tree(old).query(new)[0]
    new, distances = new[distances > 0], distances[distances > 0]
    pairs = search_tree(new).query_pairs(reach, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(new), len(new)))
    _, pieces = connected_components(links, directed=False)
    return float(distances[np.isin(pieces, pieces[distances <= reach])].max(initial=0.0))
