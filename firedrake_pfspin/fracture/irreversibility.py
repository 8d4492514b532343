"""Three ways to keep a crack from healing between load steps."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import ufl
from firedrake import (
    DirichletBC,
    FiniteElement,
    Function,
    FunctionSpace,
    NonlinearVariationalProblem,
    TestFunction,
    derivative,
    split,
)
from pyadjoint import annotate_tape
from ufl.core.expr import Expr

from firedrake_pfspin.errors import InputError, UnsupportedError
from firedrake_pfspin.fracture.drucker_prager import DruckerPrager
from firedrake_pfspin.fracture.elasticity import elastic_forms
from firedrake_pfspin.fracture.model import FractureModel
from firedrake_pfspin.fracture.quadrature import measure, quadrature_degree


class Irreversibility(ABC):
    """Each load step is ``solver.solve(bounds=self.bounds)`` and then ``self.advance()``.

    `z` holds the displacement, the phase field, and any multipliers of the loads, such as a fluid's
    pressure. `memory` is all that a step leaves behind.
    """

    memory: Function
    bounds: tuple[Function, Function] | None = None

    def __init__(self, model: FractureModel, z: Function) -> None:
        self._model, self._z = model, z

    def problem(
        self, bcs: Sequence[DirichletBC], work: ufl.Form | None = None
    ) -> NonlinearVariationalProblem:
        """The problem of one load step. `work` is that of the loads, less any pin's energy."""
        model, z = self._model, self._z
        u, c = split(z)[:2]
        if isinstance(model, DruckerPrager):
            rest = model.phase_field_residual(u, c, split(TestFunction(z.function_space()))[1])
            if isinstance(extra := self._extra_energy(work), ufl.Form):
                rest += derivative(extra, z)
            return self._with_elasticity(rest, bcs, None)
        # What a subclass has added to the model's energy is not known apart.
        if type(model) is not FractureModel:
            energy = model.energy(u, c) + self._extra_energy(work)
            objective = self._objective(energy)
            return NonlinearVariationalProblem(derivative(energy, z), z, bcs, objective=objective)
        rest = model.fracture_energy(c) + self._extra_energy(work)
        energy = model.elastic_energy(u, c) + rest
        return self._with_elasticity(derivative(rest, z), bcs, energy)

    def _extra_energy(self, work: ufl.Form | None) -> ufl.Form | int:
        return 0 if work is None else -work

    def _with_elasticity(
        self, rest: ufl.Form, bcs: Sequence[DirichletBC], energy: ufl.Form | None
    ) -> NonlinearVariationalProblem:
        residual, jacobian = elastic_forms(self._model, self._z, drives_damage=energy is not None)
        jacobian += derivative(rest, self._z)
        return NonlinearVariationalProblem(
            residual + rest, self._z, bcs, jacobian, objective=self._objective(energy)
        )

    def _objective(self, energy: ufl.Form | None) -> ufl.Form | None:
        """With a multiplier, the solution is a saddle point of the energy."""
        return energy if len(self._z.subfunctions) == 2 else None

    def advance(self) -> None:
        """Accept the solved step."""
        latest = self._remembered()
        if annotate_tape():
            # The tape keeps an interpolation's input, so that must not be its output too.
            raised = Function(self.memory.function_space())
            self.memory.assign(raised.interpolate(ufl.max_value(self.memory, latest)))
            return
        if not isinstance(latest, Function):
            latest = Function(self.memory.function_space()).interpolate(latest)
        np.maximum(self.memory.dat.data_ro, latest.dat.data_ro, out=self.memory.dat.data)

    @property
    def updates(self) -> dict[Function, Expr]:
        """What `advance` does, for a `TimeStepper`."""
        return {self.memory: ufl.max_value(self.memory, self._remembered())}

    @abstractmethod
    def _remembered(self) -> Expr:
        """What `memory` is the largest value of so far."""


class _OfDamage(Irreversibility):
    def _remembered(self) -> Function:
        return self._z.subfunctions[1]


class Penalty(_OfDamage):
    """The paper's quadratic penalty.

    It acts below the largest c so far. Against the last step's c, every step would heal anew.
    """

    def __init__(self, model: FractureModel, z: Function, tolerance: float = 1e-2) -> None:
        super().__init__(model, z)
        self.memory = Function(z.function_space().sub(1).collapse(), name="memory")
        self._penalty = model.penalty(split(z)[1], self.memory, tolerance)
        self.advance()

    def _extra_energy(self, work: ufl.Form | None) -> ufl.Form:
        return self._penalty + super()._extra_energy(work)


class Bounds(_OfDamage):
    """The exact constraint c_old ≤ c ≤ 1, at the nodes."""

    def __init__(self, model: FractureModel, z: Function) -> None:
        super().__init__(model, z)
        self.bounds = lower, upper = Function(z.function_space()), Function(z.function_space())
        for low, high in zip(lower.subfunctions, upper.subfunctions, strict=True):
            low.dat.data[:], high.dat.data[:] = -np.inf, np.inf
        upper.subfunctions[1].assign(1)
        self.memory = lower.subfunctions[1]
        self.memory.rename("memory")
        self.advance()

    def advance(self) -> None:
        """Accept the solved step."""
        if annotate_tape():
            raise UnsupportedError(
                "firedrake.adjoint does not tape a solve's bounds, so a gradient would be wrong. "
                "Use Penalty or History."
            )
        super().advance()
        # A node that a DirichletBC holds at 1 can be above that by round-off.
        np.minimum(self.memory.dat.data_ro, 1, out=self.memory.dat.data)

    @property
    def updates(self) -> dict[Function, Expr]:
        """What `advance` does, for a `TimeStepper`."""
        return {self.memory: self._remembered()}


class History(Irreversibility):
    """Miehe's history field: the largest degraded energy density so far drives the damage.

    The equations are not the derivative of any energy, so the problem has no objective.
    """

    def __init__(self, model: FractureModel, z: Function) -> None:
        super().__init__(model, z)
        if isinstance(model, DruckerPrager):
            raise InputError("A history field cannot keep a strength surface's force. Use bounds.")
        u, c = split(z)[:2]
        mesh = z.subfunctions[1].function_space().mesh()
        element = FiniteElement(
            "Quadrature", mesh.ufl_cell(), quadrature_degree(c), quad_scheme="default"
        )
        self.memory = Function(FunctionSpace(mesh, element), name="memory")
        self._density, _ = model.split_density(u)

    def problem(
        self, bcs: Sequence[DirichletBC], work: ufl.Form | None = None
    ) -> NonlinearVariationalProblem:
        model, z = self._model, self._z
        test = TestFunction(z.function_space())
        c, w = split(z)[1], split(test)[1]

        damage, history = ufl.variable(c), ufl.max_value(self._density, self.memory)
        slope = ufl.diff(model.degradation(damage), damage)
        rest = model.weight(c) * slope * history * w * measure(c)
        rest += derivative(model.fracture_energy(c), z, test)
        # A dissipation that is linear at 0, as in AT1, would drive intact material below 0.
        if float(model.crack.dissipation(ufl.as_ufl(1e-8))) > 1e-12:
            rest += derivative(model.penalty(c, 0), z, test)
        if work is not None:
            rest -= derivative(work, z, test)
        return self._with_elasticity(rest, bcs, None)

    def _remembered(self) -> Expr:
        # The tape cannot interpolate from a mixed Function.
        return (
            self._model.split_density(self._z.subfunctions[0])[0]
            if annotate_tape()
            else self._density
        )
