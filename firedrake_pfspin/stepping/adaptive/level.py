"""A step on one mesh, and what it hands to the next."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc

from firedrake_pfspin._backend.data import values_with_halos
from firedrake_pfspin._backend.nearest import search_tree
from firedrake_pfspin.errors import InputError, UnsupportedError
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.refinement.bisection import Refined
from firedrake_pfspin.stepping.adaptive.inheritance import Inheritance
from firedrake_pfspin.stepping.adaptive.survey import Survey
from firedrake_pfspin.stepping.adaptive.transfer import Transfer, require_transferable
from firedrake_pfspin.stepping.step import Step


class Level:
    """`data` is the mesh on rank 0, as `build` got it. A script may move it between solves."""

    survey: Survey

    def __init__(self, data: MeshData | None, mesh: Any, build: Callable[[Any], Step[Any]]) -> None:
        self._unmoved = mesh.coordinates.copy(deepcopy=True)
        self.data, self.mesh, self.step = data, mesh, build(mesh)
        self.problem = problem = self.step.state.problem
        if problem.u.subfunctions[0].function_space().mesh() is not mesh:
            raise InputError("build must set the problem up on the mesh that it is given.")
        if self._is_moved():
            raise UnsupportedError(
                "build moves the mesh, and would move each finer one again. Move the first mesh "
                "before you give it to AdaptiveSolver."
            )
        require_transferable(problem.u)
        self.inheritance = Inheritance(self.step.state)

    @PETSc.Log.EventDecorator("PFAdaptTransfer")
    def hand_to(self, new: Self, finer: Refined | None) -> None:
        """Rank 0 gives the refinement that `new` was built on."""
        with self._as_built():
            transfer = Transfer(self.mesh, new.mesh, _origins(new.mesh, finer))
        state, new_state = self.step.state, new.step.state
        state.begin()  # a history field must not remember an attempt that is repeated
        self.inheritance.hand_to(new.inheritance, transfer)
        new_state.begin()
        transfer(state.start.copies[0], new_state.start.copies[0])
        transfer(self.problem.u, new.problem.u)
        if self._is_moved():
            old, shift = (Function(each.mesh.coordinates.function_space()) for each in (self, new))
            transfer(old.assign(self.mesh.coordinates - self._unmoved), shift)
            new.mesh.coordinates.assign(new.mesh.coordinates + shift)

    def _is_moved(self) -> bool:
        changes = self.mesh.coordinates.dat.data_ro != self._unmoved.dat.data_ro
        return bool(self.mesh.comm.allreduce(np.count_nonzero(changes)))

    @contextmanager
    def _as_built(self) -> Iterator[None]:
        if not self._is_moved():
            yield
            return
        moved = self.mesh.coordinates.copy(deepcopy=True)
        self.mesh.coordinates.assign(self._unmoved)
        try:
            yield
        finally:
            self.mesh.coordinates.assign(moved)

    def watch(self, survey: Survey) -> None:
        """Stop a solve as soon as the crack reaches coarse cells."""
        self.survey = survey
        self.step.watch(survey.sees_crack_in_coarse_cells)


def _origins(mesh: Any, finer: Refined | None) -> np.ndarray:
    """Those of this rank's vertices. Only the few that were moved onto a curve are sent."""
    shares = None
    if finer is not None:
        is_moved = (finer.mesh.points != finer.origins).any(axis=1)
        shares = finer.mesh.points[is_moved], finer.origins[is_moved]
    (places, origins), points = mesh.comm.bcast(shares), values_with_halos(mesh.coordinates).copy()
    gaps, nearest = search_tree(places).query(points)
    points[gaps == 0] = origins[nearest[gaps == 0]]
    return points
