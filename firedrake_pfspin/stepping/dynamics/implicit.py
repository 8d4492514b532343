"""The generalised-α method of Chung and Hulbert, in the form of Arnold and Brüls.

That form has the equation of motion at the end of each step, as a phase field needs. A step is
then the static problem, with a spring that draws each mass to where it would coast.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import ufl
from firedrake import (
    Constant,
    Function,
    NonlinearVariationalProblem,
    TestFunction,
    TrialFunction,
    split,
)
from firedrake.petsc import PETSc

from firedrake_pfspin.assembly.probing import product
from firedrake_pfspin.solvers.convergence.counts import iteration_counts
from firedrake_pfspin.solvers.problem.terms import with_terms
from firedrake_pfspin.stepping.dynamics.equation import EquationOfMotion, flat
from firedrake_pfspin.stepping.step import Outcome

#: A step that is this many times the last one would only magnify that one's noise further.
_MOST_RESCALING = 10.0


class _Weights(NamedTuple):
    """The method's parameters, for each entry of the displacement."""

    alpha_m: np.ndarray
    alpha_f: np.ndarray
    gamma: np.ndarray
    beta: np.ndarray

    @classmethod
    def of(cls, spectral_radius: Any) -> Self:
        alpha_m = (2 * spectral_radius - 1) / (spectral_radius + 1)
        alpha_f = spectral_radius / (spectral_radius + 1)
        gamma = 1 / 2 - alpha_m + alpha_f
        return cls(alpha_m, alpha_f, gamma, (gamma + 1 / 2) ** 2 / 4)

    @property
    def share(self) -> np.ndarray:
        """That of the new acceleration in the new filtered one."""
        return (1 - self.alpha_f) / (1 - self.alpha_m)


class GeneralisedAlpha:
    #: So many steps are taken between two checks.
    steps_per_leg = 5

    def __init__(
        self, equation: EquationOfMotion, spectral_radius: float, keywords: Mapping[str, Any]
    ) -> None:
        self._equation, self._mass = equation, equation.mass.matrix
        self._spectral_radius = spectral_radius
        space = equation.velocity.function_space()
        self._filtered, self._coasting = Function(space, name="filtered"), Function(space)
        self._spring = Constant(1)
        equation.state.add(self._filtered)
        self.solver = equation.solver_of(self._with_inertia(), keywords)

    def times_mass(self, values: np.ndarray) -> np.ndarray:
        return product(self._mass, values)

    def start(self) -> None:
        """Find the first acceleration, unless the state has come with one."""
        equation = self._equation
        if equation.comm.allreduce(np.count_nonzero(equation.acceleration.dat.data_ro)):
            return
        held = equation.boundary_values[equation.moving].entries
        matrix, (solution, forces) = self._mass.copy(), self._mass.createVecs()
        matrix.zeroRowsColumns((held + matrix.getOwnershipRange()[0]).astype(PETSc.IntType))
        forces.array[:] = -equation.forces()
        forces.array[held] = 0
        solver = PETSc.KSP().create(matrix.comm)
        solver.setOperators(matrix)
        solver.setType(PETSc.KSP.Type.CG)
        solver.getPC().setType(PETSc.PC.Type.JACOBI)
        solver.setTolerances(rtol=1e-12)
        solver.solve(forces, solution)
        flat(equation.acceleration)[:] = flat(self._filtered)[:] = solution.array_r

    @PETSc.Log.EventDecorator("PFTimeImplicit")
    def take_steps(self, times: Sequence[float], step: float, outcome: Outcome) -> float:
        """Returns this rank's share of the work that the supports and the loads have done."""
        # A prescribed motion has kinks, after which its rates would ring. So they are fully damped.
        radii = np.full(len(flat(self._filtered)), self._spectral_radius)
        radii[self._equation.boundary_values[self._equation.moving].entries] = 0
        self._weights, self._outer = _Weights.of(radii), self._outer_forces()
        return sum(self._step(time, step, outcome) for time in times)

    def energy_error(self, step: float) -> float:
        return 0.0

    def _step(self, time: float, step: float, outcome: Outcome) -> float:
        equation, (alpha_m, alpha_f, gamma, beta) = self._equation, self._weights
        u, v = flat(equation.u).copy(), flat(equation.velocity)
        true, share = flat(equation.acceleration), self._weights.share
        # The filtered acceleration lags the true one by a share of the step.
        ratio = min(step / (float(equation.last_step) or step), _MOST_RESCALING)
        filtered = true + ratio * (flat(self._filtered) - true)
        # The new filtered acceleration is known + share * the new true one.
        known = (alpha_f * true - alpha_m * filtered) / (1 - alpha_m)
        coasting = u + step * v + step**2 * ((1 / 2 - beta) * filtered + beta * known)
        springs, free = 1 / (beta * share * step**2), _Weights.of(self._spectral_radius)
        self._spring.assign(spring := 1 / (free.beta * free.share * step**2))

        equation.read_bounds()
        equation.set_time(time)
        # The form has one spring for all. A held node's is stretched to give its own force.
        held = (boundary_values := equation.boundary_values[equation.moving]).entries
        targets, anchors = boundary_values(), coasting.copy()
        anchors[held] = targets - springs[held] / spring * (targets - coasting[held])
        flat(self._coasting)[:], flat(equation.u)[:] = anchors, u + step * v
        self.solver.solve(bounds=equation.bounds)
        outcome.counts += iteration_counts(self.solver)

        new = equation.u.dat.data_ro.ravel()
        true[:] = springs * (new - coasting)
        flat(self._filtered)[:] = known + share * true
        v += step * ((1 - gamma) * filtered + gamma * flat(self._filtered))
        equation.last_step.assign(step)
        before, self._outer = self._outer, self._outer_forces()
        equation.state.update()
        return float((before + self._outer) @ (new - u)) / 2

    def _outer_forces(self) -> np.ndarray:
        """The loads, and the reactions of the supports."""
        equation = self._equation
        held = equation.boundary_values[equation.moving].entries
        inertia = self.times_mass(equation.acceleration.dat.data_ro.ravel())
        outer = equation.loads() if equation.loads else np.zeros(len(inertia))
        outer[held] += (inertia + equation.forces())[held]
        return outer

    def _with_inertia(self) -> NonlinearVariationalProblem:
        equation, static = self._equation, self._equation.problem
        space = static.u.function_space()
        test, trial, u = (
            split(each)[equation.moving] if len(space) > 1 else each
            for each in (TestFunction(space), TrialFunction(space), static.u)
        )

        def springs(left: Any, right: Any) -> ufl.Form:
            arguments = dict(zip(equation.mass.form.arguments(), (left, right), strict=True))
            return self._spring * ufl.replace(equation.mass.form, arguments)

        lag = u - self._coasting
        return with_terms(static, springs(test, lag), springs(test, trial), 0.5 * springs(lag, lag))
