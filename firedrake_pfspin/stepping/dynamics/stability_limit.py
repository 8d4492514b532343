"""The largest stable step of central differences: 2 / ω, for the highest frequency ω."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.linalg import eigvalsh_tridiagonal

from firedrake_pfspin.assembly.probing import product
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.supports import node_positions
from firedrake_pfspin.stepping.dynamics.contact import stiffnesses_of_contact
from firedrake_pfspin.stepping.dynamics.equation import EquationOfMotion, flat

_LANCZOS_ITERATIONS = 40
#: Lanczos's estimate of ω² is from below, and within 1% after so many iterations.
_MARGIN = 1.02
#: The step is found anew after so many steps, or such a growth of the kinetic energy.
_STEPS_BETWEEN, _GROWTH_BETWEEN = 1000, 4.0
#: A node that a penalty throws back gains or loses energy, the more the fewer steps that takes.
_STEPS_PER_BOUNCE = 8
#: A strain that closes every crack. Its entries differ, since a split may not allow equal ones.
_CLOSING = -1e-6 * np.array([1.0, 1.3, 1.7])
#: These have no common measure, so that waves of all lengths are in the first vector.
_WAVE_NUMBERS = np.array([1298.98, 7823.31, 3771.93])


class StabilityLimit:
    """`step` is the least one found so far, and `place` is near the cell that has set it.
    `contact_step` is the one that resolves a bounce on a penalty in the residual."""

    def __init__(self, equation: EquationOfMotion) -> None:
        self._equation, self._comm = equation, equation.comm
        self._stiffness = equation.jacobian(equation.moving)
        self._positions = node_positions(equation.u.function_space()).dat.data_ro
        self._positions = self._positions.reshape(-1, _dimension(equation))
        self.step, self.place = math.inf, np.zeros(0)
        self._update()
        self._due_at, self._due_from = 0, 0.0
        if equation.u.function_space().block_size == _dimension(equation):
            self._update_for_closed_cracks()
        self.contact_step = self._step_for_contact()
        if self.step == math.inf:
            raise InputError(
                "The stable time step cannot be found: the displacement's block of the Jacobian "
                "is not finite, or has no stiffness."
            )

    def follow(self, steps: int, kinetic_energy: float) -> None:
        """Look again if an unstable mode may be growing, or while the body stiffens."""
        if steps >= self._due_at or kinetic_energy > self._due_from:
            before = self.step
            self._update()
            self.step = max(self.step, before / 2)  # a state that has blown up is far too stiff
            self._due_at = steps + _STEPS_BETWEEN if self.step == before else 0
            self._due_from = _GROWTH_BETWEEN * kinetic_energy

    @PETSc.Log.EventDecorator("PFTimeStableStep")
    def _update(self) -> None:
        """For the stiffness at the current state."""
        self._stiffness.assemble()
        self._lower_to(self._stiffness.matrix)

    def _lower_to(self, stiffness: PETSc.Mat) -> None:
        scales, largest = self._scales(), self._largest_eigenvalue(partial(product, stiffness))
        if largest > 0 and (step := _rounded_down(2 / math.sqrt(_MARGIN * largest))) < self.step:
            ratios = stiffness.getDiagonal().array_r * scales**2
            width = self._equation.u.function_space().block_size
            own = (
                [(ratios.max(), *self._positions[ratios.argmax() // width])] if len(ratios) else []
            )
            self.step, self.place = step, np.array(max(self._comm.allreduce(own))[1:])

    def _update_for_closed_cracks(self) -> None:
        """A crack that closes has its stiffness back at once."""
        u = self._equation.u
        saved = flat(u).copy()
        flat(u)[:] = (self._positions * _CLOSING[: self._positions.shape[1]]).ravel()
        try:
            self._update()
        finally:
            flat(u)[:] = saved

    def _step_for_contact(self) -> float:
        """A penalty may come and go between two checks, so it counts from the start."""
        if not (states := stiffnesses_of_contact(self._equation)):
            return math.inf
        for stiffness in states:
            self._lower_to(stiffness)
        largest = max(
            self._largest_eigenvalue(lambda x, a=a, b=b: product(a, x) - product(b, x))  # type: ignore[misc]
            for a, b in (states, states[::-1])
        )
        return math.pi / math.sqrt(largest) / _STEPS_PER_BOUNCE if largest > 0 else math.inf

    def _scales(self) -> np.ndarray:
        scales = self._equation.mass.lumped**-0.5
        scales[self._equation.boundary_values[self._equation.moving].entries] = 0
        return scales

    def _largest_eigenvalue(self, times_stiffness: Callable[[np.ndarray], np.ndarray]) -> float:
        """Of a stiffness over the lumped mass. It is NaN if that is not finite."""
        scales = self._scales()
        vector, previous = self._first_vector() * (scales > 0), np.zeros(len(scales))
        diagonal: list[float] = []
        norms: list[float] = []
        for _ in range(_LANCZOS_ITERATIONS):
            norm = math.sqrt(self._comm.allreduce(vector @ vector))
            if norm <= 1e-12 * max(diagonal, default=0.0):  # a tiny mesh has no more modes
                break
            vector /= norm
            image = scales * times_stiffness(scales * vector) - norm * previous
            diagonal.append(self._comm.allreduce(image @ vector))
            norms.append(norm)
            if not math.isfinite(diagonal[-1]):
                return math.nan
            vector, previous = image - diagonal[-1] * vector, vector
        return float(eigvalsh_tridiagonal(diagonal, norms[1:])[-1]) if diagonal else math.nan

    def _first_vector(self) -> np.ndarray:
        """It depends on the nodes' positions alone, so that any ranks find the same step."""
        extent = self._comm.allreduce(np.abs(self._positions).max(initial=0.0), MPI.MAX)
        phases = self._positions / extent @ _WAVE_NUMBERS[: self._positions.shape[1]]
        axes = np.arange(self._equation.u.function_space().block_size)
        return np.sin(1e3 * np.sin(phases[:, None] + axes + 1)).ravel()


def _dimension(equation: EquationOfMotion) -> int:
    return equation.u.function_space().mesh().geometric_dimension


def _rounded_down(step: float) -> float:
    """To three digits, so that the step which a message gives is allowed."""
    exponent = math.floor(math.log10(step)) - 2
    return float(f"{math.floor(step / 10.0**exponent)}e{exponent}")
