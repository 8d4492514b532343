"""Any step, on a mesh that follows the crack."""

import gc
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin._backend.collective import on_root
from firedrake_pfspin._backend.data import overlap_of
from firedrake_pfspin.assembly.real import is_real
from firedrake_pfspin.errors import InputError, MeshLimitError
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.distribution import distribute_gathered, gathered
from firedrake_pfspin.meshes.limits import MOST_UNKNOWNS, TooManyVerticesError, require_within
from firedrake_pfspin.meshes.refinement.bisection import Demand, Refined, bisect, graded
from firedrake_pfspin.meshes.refinement.curves import Projection, midpoints
from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.stepping.adaptive.level import Level
from firedrake_pfspin.stepping.adaptive.sample import Goal
from firedrake_pfspin.stepping.adaptive.survey import Survey
from firedrake_pfspin.stepping.step import Outcome, Step, Target, Wrapper

#: The elastic error changes slowly, and is estimated in one of this many steps.
_STEPS_PER_ESTIMATE = 10
#: Collecting garbage takes a third of a second. Old meshes wait until they have so many unknowns.
_WORTH_FREEING = 50_000


class Adaptive(Wrapper[Target]):
    """If a crack reaches coarse cells, it refines, builds the step anew, and attempts again.

    The smallest cells have the `cell_size`. The other arguments are those of `AdaptiveSolver`.
    """

    def __init__(
        self,
        build: Callable[[Any], Step[Target]],
        mesh: Any,
        cell_size: float,
        max_unknowns: int = MOST_UNKNOWNS,
        phase_field: int | None = None,
        intact: float = 0.0,
        projection: Projection | None = None,
    ) -> None:
        self._build, self._max_unknowns, self._projection = build, max_unknowns, projection
        data = gathered(mesh)
        if projection:  # so that a wrong one fails now, and not in the middle of a run
            on_root(mesh.comm, lambda: data and midpoints(data, data.edges, projection))
        self.level = level = Level(data, mesh, build)
        self._goal = Goal(cell_size, *_roles(level.step, phase_field), intact)
        level.watch(Survey(level.problem, self._goal))
        #: The accepted steps so far. A resumed run sets it, so that it refines at the same ones.
        self.steps = 0
        self.refinements = self._discarded = 0

    @property
    def inner(self) -> Step[Target]:  # type: ignore[override]
        return self.level.step

    def attempt(self, target: Target) -> Outcome:
        number, counts = self.inner.number(self.steps, target), IterationCounts()
        with_elasticity = number % _STEPS_PER_ESTIMATE == 1 or number == 2  # the first may rest
        while True:
            outcome, survey = self.inner.attempt(target), self.level.survey
            outcome.counts = counts = counts + outcome.counts
            if outcome.error:
                return outcome
            survey.look_at_solution()
            if not self.steps and not self.refinements:
                survey.require_mostly_intact()
            demand = survey.demand(not outcome.is_interrupted, with_elasticity)
            del survey  # it holds the old mesh
            if demand and self._refine(demand):
                self._free_old_meshes()
            elif not outcome.is_interrupted:
                return outcome

    def accept(self) -> None:
        self.steps += 1
        super().accept()

    def move_to(self, data: MeshData | None) -> None:
        """Start afresh on a mesh that an earlier run had reached. Rank 0 gives it."""
        self.level = self._level_on(data)

    def rehearse(self) -> None:
        """Survey the mesh and split one cell, to compile what that takes."""
        level = self.level
        level.survey.demand(is_converged=True, with_elasticity=True)
        cell = level.data and (level.data.centroids[:1], level.data.cell_sizes[:1] / 2)
        with suppress(MeshLimitError):
            centre, size = level.mesh.comm.bcast(cell)
            self._refine(Demand(centre, size, np.zeros(1)))

    @PETSc.Log.EventDecorator("PFAdaptRefine")
    def _refine(self, demand: Demand) -> bool:
        """Says whether there was anything to refine."""
        old = self.level
        old.inheritance.require_carriable()
        finer = self._finer(demand)
        if old.mesh.comm.bcast(finer and finer.mesh is old.data):
            return False
        new = self._level_on(finer and finer.mesh)
        old.hand_to(new, finer)
        self.level = new
        self._discarded += old.problem.u.function_space().dim()
        self.refinements += 1
        return True

    @PETSc.Log.EventDecorator("PFAdaptBisect")
    def _finer(self, demand: Demand) -> Refined | None:
        data, space = self.level.data, self.level.problem.u.function_space()
        unknowns, limit = space.dim(), self._max_unknowns

        def within_limit(data: MeshData) -> Refined:
            # Refinement only raises the number of unknowns that there are to a vertex.
            finer = bisect(
                data, graded(demand), limit * len(data.points) / unknowns, self._projection
            )
            require_within(_unknowns_on(finer.mesh, space) if finer.mesh is not data else 0, limit)
            return finer

        try:
            return on_root(self.level.mesh.comm, lambda: within_limit(data) if data else None)
        except TooManyVerticesError:
            self.undo()
            raise MeshLimitError(
                f"The mesh has {unknowns:,} unknowns, and the crack needs more than the limit of "
                f"{limit:,}. Raise max_unknowns, or the length scale."
            ) from None

    def _level_on(self, data: MeshData | None) -> Level:
        """The problem as it is built on this mesh, which rank 0 gives."""
        old = self.level.mesh
        with PETSc.Log.Event("PFAdaptMesh"):
            options = {"name": old.name, "distribution_parameters": overlap_of(old)}
            mesh = distribute_gathered(data, old.comm, **options)
        with PETSc.Log.Event("PFAdaptBuild"):
            level = Level(data, mesh, self._build)
            level.watch(Survey(level.problem, self._goal, self.level.survey))
        return level

    @PETSc.Log.EventDecorator("PFAdaptFree")
    def _free_old_meshes(self) -> None:
        if self._discarded < _WORTH_FREEING:
            return
        self._discarded = 0
        # Firedrake's objects refer to each other, and PETSc frees its own only when told to.
        # Those hold some of Firedrake's in turn.
        for _ in range(2):
            gc.collect()
            PETSc.garbage_cleanup(self.level.mesh.comm)


def _roles(step: Step[Any], phase_field: int | None) -> tuple[int, int]:
    """The indices of the phase field and of the displacement."""
    fields = step.state.problem.u.subfunctions
    if phase_field is None and len(fields) > 1:
        phase_field = step.phase_field()
    scalars = [i for i, field in enumerate(fields) if not field.ufl_shape]
    if phase_field is None or phase_field not in scalars or len(fields) < 2:
        raise InputError(
            f"The problem has {len(fields)} field(s). It needs a displacement, and one scalar "
            "phase field to follow; pass the index of the latter as phase_field."
        )
    others = (i for i in range(len(fields)) if i != phase_field)
    return phase_field, max(others, key=lambda i: fields[i].function_space().value_size)


def _unknowns_on(mesh: MeshData, space: Any) -> int:
    entities = ("points", "edges", "facets")[: mesh.shape.dimension] + ("cells",)
    count = 0
    for field in space:
        if is_real(field):
            count += field.block_size
            continue
        for dimension, nodes in field.finat_element.entity_dofs().items():
            if nodes[0]:
                count += field.block_size * len(nodes[0]) * len(getattr(mesh, entities[dimension]))
    return count
