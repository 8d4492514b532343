"""A solver whose mesh follows the crack."""

import gc
from collections.abc import Callable, Iterable
from typing import Any

from firedrake import NonlinearVariationalSolver
from firedrake.petsc import PETSc

from firedrake_pfspin._firedrake import SolveContext, overlap_of, problem_of_solver
from firedrake_pfspin.collective import on_root
from firedrake_pfspin.errors import InputError, MeshLimitError
from firedrake_pfspin.fracture.material import require_between
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.distribution import distribute_gathered, gathered
from firedrake_pfspin.meshes.refinement.bisection import Demand, TooManyCellsError, graded, refined
from firedrake_pfspin.simulation.adaptive.sample import Goal
from firedrake_pfspin.simulation.adaptive.state import State
from firedrake_pfspin.simulation.adaptive.survey import Survey
from firedrake_pfspin.simulation.adaptive.transfer import Transfer, require_transferable
from firedrake_pfspin.solvers.convergence.counts import IterationCounts, iteration_counts
from firedrake_pfspin.solvers.problem.coupled import CoupledProblem
from firedrake_pfspin.solvers.problem.field_forms import FieldForms
from firedrake_pfspin.solvers.problem.roles import find_roles

MOST_UNKNOWNS = 1_000_000
_INTERRUPTED = PETSc.SNES.ConvergedReason.CONVERGED_USER
#: The elastic error changes slowly, and is estimated in one of this many solves.
_SOLVES_PER_ESTIMATE = 10


class AdaptiveSolver:
    """Solves a phase-field problem, and refines its triangles or tetrahedra as the crack grows.

    ``build(mesh)`` sets the problem up on a mesh. It returns any object, such as a
    ``SimpleNamespace``, whose `solver` is a ``NonlinearVariationalSolver`` or a `CoupledSolver`,
    with `bounds` if that needs them. `carry` names its other Functions that hold state, such as
    ``"c_old"`` or ``"rule.memory"``. One that is still as `build` made it is made anew instead.

    The cells at the crack are `length_scale` / `resolution` wide. `phase_field` is that field's
    index among the unknown fields, needed if there are two phase fields, and `intact` is its value
    in sound material.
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
    ) -> None:
        require_between("length_scale", length_scale, 0.0)
        require_between("resolution", resolution, 0.0)
        require_between("max_unknowns", max_unknowns, 0.0)
        if intact not in (0, 1):
            raise InputError(f"intact must be 0 or 1, not {intact!r}.")
        self._build, self._max_unknowns = build, max_unknowns
        self._carry = (carry,) if isinstance(carry, str) else tuple(carry)
        self._level = level = _Level(gathered(mesh), mesh, build(mesh), self._carry)
        fields = _roles(level.setup.solver, phase_field)
        self._goal = Goal(float(length_scale) / resolution, *fields, intact)
        level.watch(Survey(level.problem, self._goal))
        #: How often the mesh has been refined.
        self.refinements = 0
        #: The iterations of the last `solve`, on all of its meshes.
        self.counts = IterationCounts()
        self._solves = 0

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
        self._mark()
        self._solve_on()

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
        data = self._finer(demand)
        if old.mesh.comm.bcast(data is old.data):
            return False
        new = self._level_on(data)
        with PETSc.Log.Event("PFAdaptTransfer"):
            transfer = Transfer(old.mesh, new.mesh)
            old.rewind_followers()
            old.state.hand_to(new.state, transfer)
            new.mark_followers()
            transfer(old.start, new.start)
            transfer(old.problem.u, new.problem.u)
        self._level = new
        self.refinements += 1
        return True

    @PETSc.Log.EventDecorator("PFAdaptBisect")
    def _finer(self, demand: Demand) -> MeshData | None:
        data, unknowns = self._level.data, self._level.problem.u.function_space().dim()
        growth = self._max_unknowns / unknowns
        try:
            return on_root(
                self.mesh.comm,
                lambda: data and refined(data, graded(demand), growth * len(data.cells)),
            )
        except TooManyCellsError:
            self.rewind()
            raise MeshLimitError(
                f"The mesh has {unknowns:,} unknowns, and the crack needs more than the limit of "
                f"{self._max_unknowns:,}. Raise max_unknowns, or the length scale."
            ) from None

    def _level_on(self, data: MeshData | None) -> "_Level":
        """The problem as it is built on this mesh, which rank 0 gives."""
        old = self.mesh
        with PETSc.Log.Event("PFAdaptMesh"):
            options = {"name": old.name, "distribution_parameters": overlap_of(old)}
            mesh = distribute_gathered(data, old.comm, **options)
        with PETSc.Log.Event("PFAdaptBuild"):
            level = _Level(data, mesh, self._build(mesh), self._carry)
            level.watch(Survey(level.problem, self._goal, self._level.survey))
        return level

    @PETSc.Log.EventDecorator("PFAdaptFree")
    def _free_old_meshes(self) -> None:
        # Firedrake's objects refer to each other, and PETSc frees its own only when told to.
        # Those hold some of Firedrake's in turn.
        for _ in range(2):
            gc.collect()
            PETSc.garbage_cleanup(self.mesh.comm)


class _Level:
    """The problem on one mesh. `data` is that mesh on rank 0."""

    survey: Survey

    def __init__(self, data: MeshData | None, mesh: Any, setup: Any, carry: Iterable[str]) -> None:
        if not isinstance(getattr(setup, "solver", None), NonlinearVariationalSolver):
            raise InputError(
                "build must return an object whose attribute solver is a "
                "NonlinearVariationalSolver or a CoupledSolver, such as "
                "SimpleNamespace(solver=solver, z=z)."
            )
        self.data, self.mesh, self.setup = data, mesh, setup
        self.problem = problem = problem_of_solver(setup.solver)
        if problem.u.subfunctions[0].function_space().mesh() is not mesh:
            raise InputError("build must set the problem up on the mesh that it is given.")
        require_transferable(problem.u)
        self.start = problem.u.copy(deepcopy=True)
        self.state = State(setup, problem, carry)
        followers = problem.followers.functions if isinstance(problem, CoupledProblem) else []
        self._followers = [(function, function.copy(deepcopy=True)) for function in followers]

    def mark_followers(self) -> None:
        """A history field must not remember a solve that is interrupted, or repeated."""
        for function, start in self._followers:
            start.assign(function)

    def rewind_followers(self) -> None:
        for function, start in self._followers:
            function.assign(start)

    def watch(self, survey: Survey) -> None:
        """Stop a solve as soon as the crack reaches coarse cells."""

        def interrupt(snes: PETSc.SNES, iteration: int, residual: float) -> None:
            is_needed = survey.sees_crack_in_coarse_cells(snes.getSolution())
            if is_needed and iteration > 0 and not snes.getConvergedReason():
                snes.setConvergedReason(_INTERRUPTED)

        self.survey = survey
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


def _roles(solver: Any, phase_field: int | None) -> tuple[int, int]:
    """The indices of the phase field and of the displacement."""
    fields = problem_of_solver(solver).u.subfunctions
    if phase_field is None and len(fields) > 1:
        with solver.inserted_options():
            groups = find_roles(FieldForms(SolveContext(solver)), f"{solver.options_prefix}snes_")
        phase_field = groups.leaders[-1] if len(groups.phase_blocks) == 1 else None
    scalars = [i for i, field in enumerate(fields) if not field.ufl_shape]
    if phase_field is None or phase_field not in scalars or len(fields) < 2:
        raise InputError(
            f"The problem has {len(fields)} field(s). It needs a displacement, and one scalar "
            "phase field to follow; pass the index of the latter as phase_field."
        )
    others = (i for i in range(len(fields)) if i != phase_field)
    return phase_field, max(others, key=lambda i: fields[i].function_space().value_size)
