"""A script's problem on one mesh, and what it hands to the next."""

from collections.abc import Callable, Iterable, Iterator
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
from firedrake_pfspin.solvers.convergence.counts import IterationCounts, iteration_counts
from firedrake_pfspin.stepping.adaptive.built import Built
from firedrake_pfspin.stepping.adaptive.inheritance import State
from firedrake_pfspin.stepping.adaptive.survey import Survey
from firedrake_pfspin.stepping.adaptive.transfer import Transfer, require_transferable
from firedrake_pfspin.stepping.state import Snapshot

_INTERRUPTED = PETSc.SNES.ConvergedReason.CONVERGED_USER


class Level:
    """`data` is the mesh on rank 0, as `build` got it. A script may move it between solves."""

    survey: Survey

    def __init__(
        self, data: MeshData | None, mesh: Any, build: Callable[[Any], Any], carry: Iterable[str]
    ) -> None:
        self._unmoved = mesh.coordinates.copy(deepcopy=True)
        self.built = built = Built(build(mesh))
        self.data, self.mesh, self.setup = data, mesh, built.setup
        self.problem = problem = built.problem
        if problem.u.subfunctions[0].function_space().mesh() is not mesh:
            raise InputError("build must set the problem up on the mesh that it is given.")
        if self._is_moved():
            raise UnsupportedError(
                "build moves the mesh, and would move each finer one again. Move the first mesh "
                "before you give it to AdaptiveSolver."
            )
        require_transferable(problem.u)
        self.start = problem.u.copy(deepcopy=True)
        self.state = State(built, carry)
        self._followers = Snapshot(built.followers)

    @PETSc.Log.EventDecorator("PFAdaptTransfer")
    def hand_to(self, new: Self, finer: Refined | None) -> None:
        """Rank 0 gives the refinement that `new` was built on."""
        with self._as_built():
            transfer = Transfer(self.mesh, new.mesh, _origins(new.mesh, finer))
        self.rewind_followers()
        self.state.hand_to(new.state, transfer)
        new.mark_followers()
        transfer(self.start, new.start)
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

    def mark_followers(self) -> None:
        """A history field must not remember a solve that is interrupted, or repeated."""
        self._followers.take()

    def rewind_followers(self) -> None:
        self._followers.restore()

    def watch(self, survey: Survey) -> None:
        """Stop a solve as soon as the crack reaches coarse cells."""

        def interrupt(snes: PETSc.SNES, iteration: int, residual: float) -> None:
            survey.look_at(snes.getSolution())
            is_needed = survey.sees_crack_in_coarse_cells()
            if is_needed and iteration > 0 and not snes.getConvergedReason():
                snes.setConvergedReason(_INTERRUPTED)

        self.survey = survey
        if not self.built.stepper:
            self.setup.solver.snes.setMonitor(interrupt)

    def solve(self, counts: IterationCounts) -> bool:
        """Says whether it got to the end."""
        solver = self.setup.solver
        self.rewind_followers()
        try:
            solver.solve(bounds=getattr(self.setup, "bounds", None))
        finally:
            counts._add(iteration_counts(solver))
        return solver.snes.getConvergedReason() != _INTERRUPTED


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
