"""Functions from a mesh to a refinement of it, however the two are distributed.

Each new cell lies in an old one, its parent. A node gets its value from the parent's basis.
"""

from typing import Any, NamedTuple

import numpy as np
from firedrake import Constant, Function

from firedrake_pfspin._backend.data import nodal_basis, values_with_halos
from firedrake_pfspin.assembly.real import is_real
from firedrake_pfspin.errors import UnsupportedError
from firedrake_pfspin.stepping.adaptive.parents import Parents

#: A smaller barycentric coordinate, or value of a basis function, is the round-off of a zero.
_ROUND_OFF = 1e-8


def require_transferable(holder: Any) -> None:
    for field in () if isinstance(holder, Constant) else holder.subfunctions:
        element, space = field.ufl_element(), field.function_space()
        if not isinstance(field, Function) or not (is_real(space) or nodal_basis(space)):
            variant = f", in the variant {element.variant()}," if element.variant() else ""
            raise UnsupportedError(
                f"The {type(holder).__name__} {holder.name()!r} of the family {element.family()}"
                f"{variant} cannot be carried to a finer mesh. Only Functions of values at points "
                "can: CG, DG, Quadrature and Real."
            )


class _Stencil(NamedTuple):
    """For each new node that this rank owns: a cell of it, and the weights of that one's parent."""

    cells: np.ndarray
    weights: np.ndarray


class Transfer:
    """`origins` are the new mesh's vertices as they lie in the old one, if some have been moved
    onto a curve. Each call is collective."""

    def __init__(self, old_mesh: Any, new_mesh: Any, origins: np.ndarray | None = None) -> None:
        self._parents = Parents(old_mesh, new_mesh, origins)
        self._stencils: dict[Any, _Stencil] = {}

    def __call__(
        self, old: Function | Constant, new: Function | Constant, is_bound: bool = False
    ) -> None:
        """A bound holds at the nodes alone. So it stays within the values that it comes from,
        where a polynomial would overshoot."""
        require_transferable(old)
        if isinstance(old, Constant):
            new.assign(old)
            return
        for source, target in zip(old.subfunctions, new.subfunctions, strict=True):
            if is_real(source.function_space()):
                values = source.dat.data_ro
            else:
                values = self._values(source, target, is_bound)
            target.dat.data[...] = values.reshape(target.dat.data_ro.shape)

    def _values(self, source: Function, target: Function, is_bound: bool) -> np.ndarray:
        cells, weights = self._stencil(target)
        stored, nodes = values_with_halos(source), source.function_space().cell_node_list
        stored = stored.reshape(len(stored), np.prod(stored.shape[1:], dtype=int))
        around = self._parents.fetch(stored[nodes])[cells]
        counts = (weights != 0)[:, :, None]
        least = np.where(counts, around, np.inf).min(axis=1)
        most = np.where(counts, around, -np.inf).max(axis=1)
        if source.comm.allreduce(np.count_nonzero((least == -np.inf) & (most == np.inf))):
            raise UnsupportedError(
                f"The Function {source.name()!r} has both signs of infinity in one cell, and no "
                "value between them that a finer mesh could take."
            )
        values = np.einsum("ni,nij->nj", weights, np.where(np.isfinite(around), around, 0.0))
        values = np.clip(values, least, most) if is_bound else values
        values = np.where(np.isfinite(most) & (least != most), values, most)
        return np.where(np.isfinite(least), values, least)

    def _stencil(self, target: Function) -> _Stencil:
        space = target.function_space()
        key = space.ufl_element(), space.boundary_set
        if key not in self._stencils:
            basis, nodes = nodal_basis(space), space.cell_node_list
            assert basis is not None
            places = np.empty(nodes.max(initial=-1) + 1, dtype=int)
            places[nodes.ravel()] = np.arange(nodes.size)
            cells, own = np.divmod(places[: len(target.dat.data_ro)], nodes.shape[1])
            corners = _without_round_off(self._parents.corners[cells])
            points = np.einsum("ni,nij->nj", _barycentric(basis.points)[own], corners)[:, 1:]
            if basis.values_at is None:
                gaps = np.linalg.norm(points[:, None] - basis.points, axis=2)
                weights = np.eye(nodes.shape[1])[gaps.argmin(axis=1)]
            else:
                weights = _without_round_off(basis.values_at(points))
            self._stencils[key] = _Stencil(cells, weights)
        return self._stencils[key]


def _barycentric(points: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - points.sum(axis=1), points])


def _without_round_off(shares: np.ndarray) -> np.ndarray:
    """Or a node on the boundary would get some of the infinite bound of one inside."""
    shares = np.where(np.abs(shares) < _ROUND_OFF, 0.0, shares)
    return shares / shares.sum(axis=-1, keepdims=True)
