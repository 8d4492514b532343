"""The balance of the work and the energy, which shows a scheme that has gone wrong."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import ufl
from firedrake import Constant

from firedrake_pfspin.assembly.checked import scalar_assembler
from firedrake_pfspin.errors import InputError, InstabilityError
from firedrake_pfspin.stepping.dynamics.equation import EquationOfMotion

#: The energy may exceed what has been put in by this share of it.
_MOST_EXCESS = 0.1


class Balance:
    """Without the form of the `energy`, it only sees whether the motion is finite."""

    def __init__(self, equation: EquationOfMotion, energy: ufl.Form | None) -> None:
        if energy is not None and not (isinstance(energy, ufl.Form) and not energy.arguments()):
            raise InputError("energy must be a form without arguments, such as psi * dx.")
        parameters = equation.problem.form_compiler_parameters
        self._energy = None if energy is None else scalar_assembler(energy, parameters)
        self._equation, self.work = equation, Constant(0.0)
        #: The energy less the work: as it should be, and as it was when it was last seen.
        self._offset = self._last_gap = self._most_input = 0.0

    def start(self, kinetic_energy: float) -> None:
        """Whatever a script has changed since the last check has a cause."""
        if self._energy is not None:
            gap = kinetic_energy + self._energy() - float(self.work)
            self._offset, self._last_gap = self._offset + gap - self._last_gap, gap
            self._most_input = max(self._most_input, abs(self._offset + float(self.work)))

    def add_work(self, work: float) -> None:
        self.work.assign(float(self.work) + work)

    @contextmanager
    def stored_as_work(self) -> Iterator[None]:
        """What a static solve stores, its loads have done."""
        before = self._energy() if self._energy else 0.0
        yield
        self.add_work(self._energy() - before if self._energy else 0.0)

    def check(self, kinetic_energy: float, own_error: float) -> None:
        """`own_error` is this rank's share of what a stable scheme may have in excess."""
        time = self._equation.time
        if not math.isfinite(kinetic_energy):
            raise InstabilityError(
                f"The motion is not finite at the time {time:g}. Check the residual for a root or "
                "a quotient of zero, or lower the time step."
            )
        if self._energy is None:
            return
        given = self._offset + float(self.work)
        most = max(self._most_input, abs(given))
        total, error = kinetic_energy + self._energy(), self._equation.comm.allreduce(own_error)
        if not total - given <= _MOST_EXCESS * most + min(error, most):
            raise InstabilityError(
                f"The energy grows without a cause: at the time {time:g} it is {total:.4g}, and "
                f"the first state and the work account for {given:.4g}. Lower the time step, and "
                "check that all loads are counted."
            )
        self._last_gap = total - float(self.work)
