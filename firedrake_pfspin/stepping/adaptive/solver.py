"""An adaptive mesh for a script."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from operator import attrgetter
from typing import Any

from firedrake import Constant, Function, NonlinearVariationalSolver

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.material import require_between
from firedrake_pfspin.meshes.limits import MOST_UNKNOWNS
from firedrake_pfspin.meshes.refinement.curves import Projection
from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.stepping.adaptive.adaptive_step import Adaptive
from firedrake_pfspin.stepping.adaptive.transfer import require_transferable
from firedrake_pfspin.stepping.driver import finish
from firedrake_pfspin.stepping.dynamics.legs import Legs
from firedrake_pfspin.stepping.dynamics.time_stepper import TimeStepper
from firedrake_pfspin.stepping.static import StaticStep
from firedrake_pfspin.stepping.step import Step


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
        names = (carry,) if isinstance(carry, str) else tuple(carry)
        choices = max_unknowns, phase_field, intact, projection
        self.step: Adaptive[Any] = Adaptive(
            partial(_step_of, build, names), mesh, float(length_scale) / resolution, *choices
        )
        #: The iterations of the last `solve`, on all of its meshes.
        self.counts = IterationCounts()

    @property
    def mesh(self) -> Any:
        """The current mesh."""
        return self.step.level.mesh

    @property
    def setup(self) -> Any:
        """What `build` returned for the current mesh."""
        return self.step.current.setup

    @property
    def refinements(self) -> int:
        """How often the mesh has been refined."""
        return self.step.refinements

    def solve(self) -> None:
        """Solve one load step. `mesh` and `setup` may be new afterwards."""
        if isinstance(self.step.current, TimeStepper):
            raise InputError("build has made a TimeStepper, so call advance, and not solve.")
        self._take_one_step()

    def advance(self, until: float) -> None:
        """As `TimeStepper.advance`. The steps that led into coarse cells are taken again."""
        self._require_time()
        self.counts = finish(self.step, Legs(self.step, until))

    def preload(self) -> None:
        """As `TimeStepper.preload`, on a mesh that is fine enough for it."""
        self._require_time()
        self._take_one_step()

    def rewind(self) -> None:
        """Set the solution back to where the last `solve` started, such as to cut a load step."""
        self.step.undo()

    def _require_time(self) -> None:
        if not isinstance(self.step.current, TimeStepper):
            raise InputError("build has made no TimeStepper, so call solve.")

    def _take_one_step(self) -> None:
        """What follows a failure is up to the script."""
        try:
            outcome = self.step.attempt(None)
        finally:
            self.step.accept()
        self.counts = outcome.counts
        if outcome.error:
            raise outcome.error


def _step_of(build: Callable[[Any], Any], carry: tuple[str, ...], mesh: Any) -> Step[Any]:
    step = getattr(setup := build(mesh), "solver", None)
    if isinstance(step, NonlinearVariationalSolver):
        step = StaticStep(step, lambda: getattr(setup, "bounds", None))
    elif not isinstance(step, TimeStepper):
        raise InputError(
            "build must return an object whose attribute solver is a "
            "NonlinearVariationalSolver, a CoupledSolver or a TimeStepper, such as "
            "SimpleNamespace(solver=solver, z=z)."
        )
    step.setup, step.state.carried = setup, lambda: [_named(setup, name) for name in carry]
    return step


def _named(setup: Any, name: str) -> Function | Constant:
    try:
        holder = attrgetter(name)(setup)
    except (AttributeError, TypeError):
        raise InputError(f"carry names {name!r}, which build's result does not have.") from None
    if not isinstance(holder, Function | Constant):
        raise InputError(f"carry names {name!r}, which is neither a Function nor a Constant.")
    require_transferable(holder)
    return holder
