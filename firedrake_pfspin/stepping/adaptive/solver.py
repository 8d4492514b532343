"""A solver whose mesh follows the crack."""

import gc
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin._backend.collective import on_root
from firedrake_pfspin._backend.data import overlap_of
from firedrake_pfspin.assembly.real import is_real
from firedrake_pfspin.errors import InputError, MeshLimitError
from firedrake_pfspin.fracture.material import require_between
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.distribution import distribute_gathered, gathered
from firedrake_pfspin.meshes.limits import MOST_UNKNOWNS, TooManyVerticesError, require_within
from firedrake_pfspin.meshes.refinement.bisection import Demand, Refined, bisect, graded
from firedrake_pfspin.meshes.refinement.curves import Projection, midpoints
from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.stepping.adaptive.level import Level
from firedrake_pfspin.stepping.adaptive.sample import Goal
from firedrake_pfspin.stepping.adaptive.survey import Survey
from firedrake_pfspin.stepping.dynamics.time_stepper import TimeStepper

#: The elastic error changes slowly, and is estimated in one of this many solves.
_SOLVES_PER_ESTIMATE = 10
#: Collecting garbage takes a third of a second. Old meshes wait until they have so many unknowns.
_WORTH_FREEING = 50_000


class AdaptiveSolver:
    """Solves a phase-field problem, and refines its triangles or tetrahedra as the crack grows.

    ``build(mesh)`` sets the problem up on a mesh. It returns any object, such as a
    ``SimpleNamespace``, whose `solver` is a ``NonlinearVariationalSolver`` or a `CoupledSolver`,
    with `bounds` if that needs them, or a `TimeStepper`. `carry` names its other Functions that
    hold state, such as ``"c_old"`` or ``"rule.memory"``. One that is still as `build` made it is
    made anew instead.

    The cells at the crack are `length_scale` / `resolution` wide. `phase_field` is that field's
    index among the unknown fields, needed if there are two phase fields, and `intact` is its value
    in sound material.

    `projection` puts new boundary vertices on a curve. It takes an array of points near the curve,
    and returns the nearest ones on it. Give a dictionary with one for each curved marker, or one
    for the whole boundary. A mesh that Netgen has made from a geometry needs none.
    """

    def __init__(
        self,
        build: Callable[[Any], Any],
        mesh: Any,
        length_scale: float,
        *,
        carry: str | Iterable[str] = (),
        resolution: float = 2.0,
        max_unknowns: int = MOST_UNKNOWNS,
        phase_field: int | None = None,
        intact: float = 0.0,
        projection: Projection | None = None,
    ) -> None:
        require_between("length_scale", length_scale, 0.0)
        require_between("resolution", resolution, 0.0)
        require_between("max_unknowns", max_unknowns, 0.0)
        if intact not in (0, 1):
            raise InputError(f"intact must be 0 or 1, not {intact!r}.")
        parts = projection.values() if isinstance(projection, Mapping) else [projection]
        if projection is not None and not all(map(callable, parts)):
            raise InputError("projection must be a function, or a dictionary from markers to them.")
        self._build, self._max_unknowns, self._projection = build, max_unknowns, projection
        self._carry = (carry,) if isinstance(carry, str) else tuple(carry)
        data = gathered(mesh)
        if projection:  # so that a wrong one fails now, and not in the middle of a run
            on_root(mesh.comm, lambda: data and midpoints(data, data.edges, projection))
        self._level = level = Level(data, mesh, build, self._carry)
        fields = level.built.roles(phase_field)
        self._goal = Goal(float(length_scale) / resolution, *fields, intact)
        level.watch(Survey(level.problem, self._goal))
        #: How often the mesh has been refined.
        self.refinements = 0
        #: The iterations of the last `solve`, on all of its meshes.
        self.counts = IterationCounts()
        self._solves = self._discarded = 0

    @property
    def mesh(self) -> Any:
        """The current mesh."""
        return self._level.mesh

    @property
    def setup(self) -> Any:
        """What `build` returned for the current mesh."""
        return self._level.setup

    def solve(self) -> None:
        """Solve one load step. `mesh` and `setup` may be new afterwards."""
        if self._level.built.stepper:
            raise InputError("build has made a TimeStepper, so call advance, and not solve.")
        self._mark()
        self._solve_on()

    def advance(self, until: float) -> None:
        """As `TimeStepper.advance`. The steps that led into coarse cells are taken again."""
        until, self.counts = self._stepper._checked_end(until), IterationCounts()
        while self._stepper.time < until:
            self._take_a_leg(until)

    def preload(self) -> None:
        """As `TimeStepper.preload`, on a mesh that is fine enough for it."""
        self._until_resolved(TimeStepper.preload, with_elasticity=True)

    @property
    def _stepper(self) -> TimeStepper:
        if (stepper := self._level.built.stepper) is None:
            raise InputError("build has made no TimeStepper, so call solve.")
        return stepper

    def _take_a_leg(self, until: float) -> None:
        def take(stepper: TimeStepper) -> None:
            stepper.counts = self.counts
            stepper._take_a_leg(until)

        # By the count of the steps, so that a resumed run refines at the same times.
        legs = self._stepper.steps // self._stepper._scheme.steps_per_leg
        self._until_resolved(take, with_elasticity=legs % _SOLVES_PER_ESTIMATE == 1)

    def _until_resolved(self, act: Callable[[TimeStepper], None], with_elasticity: bool) -> None:
        while True:
            self._mark()
            act(self._stepper)
            survey = self._level.survey
            with self._level.problem.u.dat.vec_ro as solution:
                survey.look_at(solution)
            if not self.refinements:
                survey.require_mostly_intact()
            demand = survey.demand(True, with_elasticity)
            if not (demand and self._refine(demand)):
                return
            self._free_old_meshes()

    def _rehearse_refinement(self) -> None:
        """Survey the mesh and split one cell, to compile what that takes."""
        level = self._level
        self._mark()
        level.survey.demand(is_converged=True, with_elasticity=True)
        cell = level.data and (level.data.centroids[:1], level.data.cell_sizes[:1] / 2)
        with suppress(MeshLimitError):
            centre, size = level.mesh.comm.bcast(cell)
            self._refine(Demand(centre, size, np.zeros(1)))

    def _mark(self) -> None:
        self._level.start.assign(self._level.problem.u)
        self._level.mark_followers()

    def _solve_on(self) -> None:
        self.counts = IterationCounts()
        # The first solve may have no load.
        with_elasticity = self._solves % _SOLVES_PER_ESTIMATE == 0 or self._solves == 1
        self._solves += 1
        while True:
            is_converged = self._level.solve(self.counts)
            if self._solves == 1 and not self.refinements:
                self._level.survey.require_mostly_intact()
            demand = self._level.survey.demand(is_converged, with_elasticity)
            if demand and self._refine(demand):
                self._free_old_meshes()
            elif is_converged:
                return

    def rewind(self) -> None:
        """Set the solution back to where the last `solve` started, such as to cut a load step."""
        self._level.problem.u.assign(self._level.start)
        self._level.rewind_followers()

    @PETSc.Log.EventDecorator("PFAdaptRefine")
    def _refine(self, demand: Demand) -> bool:
        """Says whether there was anything to refine."""
        old = self._level
        old.state.require_carriable()
        finer = self._finer(demand)
        if old.mesh.comm.bcast(finer and finer.mesh is old.data):
            return False
        new = self._level_on(finer and finer.mesh)
        old.hand_to(new, finer)
        self._level = new
        self._discarded += old.problem.u.function_space().dim()
        self.refinements += 1
        return True

    @PETSc.Log.EventDecorator("PFAdaptBisect")
    def _finer(self, demand: Demand) -> Refined | None:
        data, space = self._level.data, self._level.problem.u.function_space()
        unknowns, limit = space.dim(), self._max_unknowns

        def within_limit(data: MeshData) -> Refined:
            # Refinement only raises the number of unknowns that there are to a vertex.
            finer = bisect(
                data, graded(demand), limit * len(data.points) / unknowns, self._projection
            )
            require_within(_unknowns_on(finer.mesh, space) if finer.mesh is not data else 0, limit)
            return finer

        try:
            return on_root(self.mesh.comm, lambda: within_limit(data) if data else None)
        except TooManyVerticesError:
            self.rewind()
            raise MeshLimitError(
                f"The mesh has {unknowns:,} unknowns, and the crack needs more than the limit of "
                f"{limit:,}. Raise max_unknowns, or the length scale."
            ) from None

    def _level_on(self, data: MeshData | None) -> Level:
        """The problem as it is built on this mesh, which rank 0 gives."""
        old = self.mesh
        with PETSc.Log.Event("PFAdaptMesh"):
            options = {"name": old.name, "distribution_parameters": overlap_of(old)}
            mesh = distribute_gathered(data, old.comm, **options)
        with PETSc.Log.Event("PFAdaptBuild"):
            level = Level(data, mesh, self._build, self._carry)
            level.watch(Survey(level.problem, self._goal, self._level.survey))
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
            PETSc.garbage_cleanup(self.mesh.comm)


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
