"""Time steps for a script's own residual and mass."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import Cofunction, Constant, ConvergenceError, Function, NonlinearVariationalProblem

from firedrake_pfspin.errors import InputError, InstabilityError, UnsupportedError
from firedrake_pfspin.fracture.material import require_between
from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.solvers.presets import preset
from firedrake_pfspin.solvers.problem.coupled import CoupledProblem
from firedrake_pfspin.stepping.driver import finish
from firedrake_pfspin.stepping.dynamics.balance import Balance
from firedrake_pfspin.stepping.dynamics.choice import require_steps
from firedrake_pfspin.stepping.dynamics.equation import EquationOfMotion, flat
from firedrake_pfspin.stepping.dynamics.explicit import CentralDifferences
from firedrake_pfspin.stepping.dynamics.implicit import GeneralisedAlpha
from firedrake_pfspin.stepping.dynamics.legs import Leg, Legs
from firedrake_pfspin.stepping.dynamics.stability_limit import StabilityLimit
from firedrake_pfspin.stepping.step import Outcome, Step

MOST_TIME_STEPS = 10_000_000
#: The share of the stable step that the explicit scheme takes by default.
_SAFETY = 0.9
#: How often each scheme takes a leg again, with steps of half the length.
_EXPLICIT_CUTS, _IMPLICIT_CUTS = 3, 5
#: For a problem of one field, which no preset takes.
_BOUNDED = {"snes_type": "vinewtonrsls", "snes_linesearch_type": "basic", "snes_atol": 0.0}


class TimeStepper(Step[Leg | None]):
    r"""Integrates :math:`M \ddot u + F(u, c) = 0` in time, with the phase field in equilibrium::

        stepper = TimeStepper(problem, density * inner(du, v) * dx, t=t, bounds={c: (c, 1)})
        stepper.advance(1e-5)

    `problem` is the static one: a ``NonlinearVariationalProblem`` on a mixed space, or a list of
    problems as for `CoupledSolver`. `mass` is a bilinear form on the mixed space or on the
    displacement's. `t` is the Constant on which the loads depend, or a function to call with each
    new time.

    `scheme` is ``"explicit"`` or ``"implicit"``, and `time_step` is the largest step. By default
    that is 0.9 of `stable_step`, or for the implicit scheme all of an `advance`.

    `bounds` are Firedrake's pair, or a dictionary as for `CoupledSolver`. They are read at the
    start of each step, so ``{c: (c, 1)}`` keeps a crack from healing. After each step, each
    Function in `updates` gets its expression, in order, as in ``{H: max_value(H, psi)}``.

    `loads` is the linear form of the outer forces in the residual, which `work` then counts. With
    `energy`, the form of the elastic and the fracture energy, the steps end in an
    `InstabilityError` if the energy grows by more than that work.

    The explicit scheme solves the phase field to `tolerance`. The implicit one keeps the share
    `spectral_radius` of the highest frequencies in each step, and solves it with
    `solver_parameters`, by default ``preset("fast")``.
    """

    def __init__(
        self,
        problem: NonlinearVariationalProblem | Iterable[NonlinearVariationalProblem],
        mass: ufl.Form,
        *,
        t: Constant | Callable[[float], object] | None = None,
        scheme: str = "explicit",
        time_step: float | None = None,
        bounds: Any = None,
        updates: Mapping[Function, Any] | None = None,
        loads: ufl.Form | None = None,
        energy: ufl.Form | None = None,
        tolerance: float = 1e-6,
        spectral_radius: float = 0.8,
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str | None = None,
    ) -> None:
        require_steps(scheme, time_step, spectral_radius)
        require_between("tolerance", tolerance, 0.0, 1.0)
        self._problem, own = _as_one(problem)
        self._equation = equation = EquationOfMotion(
            self._problem, mass, t, bounds, updates or {}, loads
        )
        default = _BOUNDED if equation.bounds else None
        default = preset("fast") if len(equation.fields) > 1 else default
        parameters = dict(solver_parameters) if solver_parameters else default
        self._keywords = {"solver_parameters": parameters, "options_prefix": options_prefix}
        self._time_step, self._is_explicit = time_step and float(time_step), scheme == "explicit"
        self._scheme: CentralDifferences | GeneralisedAlpha
        if self._is_explicit:
            self._scheme = CentralDifferences(equation, tolerance)
            if time_step is not None and time_step > self.stable_step:
                raise InputError(f"The time step {time_step:g} is too large: {self._advice()}")
        else:
            self._scheme = GeneralisedAlpha(equation, spectral_radius, self._keywords)

        #: The acceleration, in the displacement's space.
        self.acceleration: Function = equation.acceleration
        whole = next(each for each in own if equation.u.dat in [*each.dat])
        #: The mass times the acceleration. Add it to the residual to get the supports' reactions.
        self.inertia = Cofunction(whole.function_space().dual())
        self._inertia = self.inertia.subfunctions[[*whole.dat].index(equation.u.dat)]
        #: The iterations of the last `advance`.
        self.counts = IterationCounts()

        self._balance, self._steps = Balance(equation, energy), Constant(0.0)
        self.state = equation.state
        self.state.add(self._balance.work, self._steps)
        self.state.inputs += [] if energy is None else [energy]
        #: That of the implicit scheme.
        self.snes = (
            None if isinstance(self._scheme, CentralDifferences) else self._scheme.solver.snes
        )
        self._has_started = False

    @property
    def time(self) -> float:
        """That of the solution."""
        return self._equation.time

    @property
    def velocity(self) -> Function:
        """In the displacement's space. Give it a Function or an expression to start with one."""
        return self._equation.velocity

    @velocity.setter
    def velocity(self, value: Any) -> None:
        shape = self.velocity.ufl_shape
        if not isinstance(value, ufl.core.expr.Expr):
            value = Constant(np.broadcast_to(value, shape) if np.ndim(value) == 0 else value)
        if value.ufl_shape != shape:
            raise InputError(f"The velocity has the shape {shape}, and not {value.ufl_shape}.")
        if value is not self.velocity:
            self.velocity.interpolate(value)

    @property
    def steps(self) -> int:
        """How many steps have been taken."""
        return int(float(self._steps))

    @property
    def stable_step(self) -> float:
        """The largest that the explicit scheme allows, from the stiffness and the mass."""
        self._follow_mass()
        return self.limit.step

    @property
    def kinetic_energy(self) -> float:
        """With the scheme's own mass. This is collective."""
        self._follow_mass()
        v = self.velocity.dat.data_ro.ravel()
        return self._equation.comm.allreduce(float(v @ self._scheme.times_mass(v))) / 2

    @property
    def work(self) -> float:
        """What the Dirichlet conditions and the `loads` have done so far."""
        return float(self._balance.work)

    def advance(self, until: float) -> None:
        """Take equal steps up to this time. After an error, the state is the last sound one."""
        self.counts = finish(self, Legs(self, until))

    def preload(self) -> None:
        """Put the displacement into static equilibrium, with the phase field held."""
        equation = self._equation
        equation.set_time(self.time)
        with self._balance.stored_as_work():
            equation.apply_boundary_values()
            bounds = equation.bounds if len(equation.fields) == 1 else equation.holding_bounds()
            equation.solver_of(equation.problem, self._keywords).solve(bounds=bounds)

    def attempt(self, target: Leg | None) -> Outcome:
        """A leg, or without one the preload."""
        if self.state.is_open:
            self.undo()
        self.state.begin()
        outcome = Outcome()
        try:
            if target is None:
                self.preload()
            else:
                self._check(self._take_steps(*target, outcome))
        except (InstabilityError, ConvergenceError) as error:
            outcome.error = error
        return outcome

    def accept(self) -> None:
        """The updates have run after each of the leg's steps."""
        self.state.is_open = False
        flat(self._inertia)[:] = self._scheme.times_mass(flat(self._equation.acceleration))

    def undo(self) -> None:
        self.state.undo()
        self._equation.set_time(self.time)
        self._has_started = False

    def number(self, accepted: int, target: Leg | None) -> int:
        """In whole legs, however short a script makes them."""
        return 1 if target is None else self.steps // self._scheme.steps_per_leg

    def phase_field(self) -> int | None:
        return 1 - self._equation.moving if len(self._equation.fields) == 2 else None

    def most_cuts(self, error: Exception) -> int:
        if self._is_explicit:
            return 0 if self._time_step else _EXPLICIT_CUTS
        return _IMPLICIT_CUTS if isinstance(error, ConvergenceError) else 0

    def resume(self, time: float, work: float, steps: int, last_step: float) -> None:
        """Set the numbers of the state, whose fields a checkpoint holds."""
        self._equation.set_time(time)
        self._equation.last_step.assign(last_step)
        self._balance.work.assign(work)
        self._steps.assign(steps)

    def require_few_steps(self, count: int) -> None:
        if count > MOST_TIME_STEPS:
            cause = "." if self._time_step else f": {self._advice()}"
            raise InputError(
                f"That takes {count:,} time steps, and the limit is {MOST_TIME_STEPS:,}. Check "
                f"the units of the time and of the density{cause}"
            )

    def count_steps(self, duration: float) -> int:
        largest = self._time_step or math.inf
        if self._is_explicit and not self._time_step:
            largest = min(_SAFETY * self.stable_step, self.limit.contact_step)
        return max(math.ceil(duration / largest * (1 - 1e-9)), 1)

    def _take_steps(self, until: float, division: int, outcome: Outcome) -> float:
        """Returns their length."""
        equation, start = self._equation, self.time
        equation.set_time(start)
        self._follow_mass()
        for values in equation.boundary_values:
            values.find_entries()
        if not self._has_started:
            equation.apply_boundary_values()
        self._balance.start(self.kinetic_energy)
        if not self._has_started:
            self._scheme.start()
            self._has_started = True
        count = division * self.count_steps(until - start)
        most = 1 if equation.has_varying_mass else self._scheme.steps_per_leg
        step, taken = (until - start) / count, min(count, most)
        times = [until - step * (count - number) for number in range(1, taken + 1)]
        with np.errstate(over="ignore", invalid="ignore"):  # the checks report that
            work = self._scheme.take_steps(times, step, outcome)
        self._balance.add_work(equation.comm.allreduce(work))
        self._steps.assign(self.steps + taken)
        return step

    def _follow_mass(self) -> None:
        """A script may have changed the density. The forces on the old mass then move the new."""
        equation = self._equation
        if equation.mass.refresh():
            self.__dict__.pop("limit", None)
            if not equation.has_varying_mass:
                flat(equation.acceleration)[:], self._has_started = 0, False

    def _check(self, step: float) -> None:
        energy = self.kinetic_energy
        if self._is_explicit and math.isfinite(energy):
            self.limit.follow(self.steps, energy)
            if step > self.stable_step * (1 + 1e-6):
                raise InstabilityError(
                    f"The body has stiffened by the time {self.time:g}, and its energy would grow "
                    f"without a cause: {self._advice()}"
                )
        self._balance.check(energy, self._scheme.energy_error(step))

    def _advice(self) -> str:
        place = ", ".join(f"{x:.6g}" for x in self.limit.place)
        return (
            f"the cells at ({place}) allow a step of {self.stable_step:g} at most. The implicit "
            "scheme has no such limit."
        )

    @cached_property
    def limit(self) -> StabilityLimit:
        return StabilityLimit(self._equation)


def _as_one(problem: Any) -> tuple[NonlinearVariationalProblem, list[Function]]:
    """The problem, and the script's own Functions."""
    problems = list(problem) if isinstance(problem, Iterable) else [problem]
    if len(problems) == 1 and isinstance(problems[0], NonlinearVariationalProblem):
        return problems[0], [problems[0].u]
    if not all(isinstance(each, NonlinearVariationalProblem) for each in problems):
        raise InputError("TimeStepper takes a NonlinearVariationalProblem, or a list of them.")
    coupled = CoupledProblem(problems, {}, None)
    if coupled.followers.functions:
        raise UnsupportedError(
            "TimeStepper cannot follow a symbolic interpolate within a step. Give it a Function of "
            "its own in updates."
        )
    return coupled, [each.u for each in problems]
