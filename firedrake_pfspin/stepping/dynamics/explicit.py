"""Central differences with a lumped mass, in the form that has the velocity at whole steps."""

from collections.abc import Sequence

import numpy as np
from firedrake import ConvergenceError, Function
from firedrake.petsc import PETSc

from firedrake_pfspin.errors import UnsupportedError
from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.stepping.dynamics.equation import EquationOfMotion, flat
from firedrake_pfspin.stepping.dynamics.relaxation import Relaxation
from firedrake_pfspin.stepping.step import Outcome

_MOST_TURNS = 1000


class CentralDifferences:
    #: So many steps are taken between two checks. A crack grows by about ten cells in them.
    steps_per_leg = 50

    def __init__(self, equation: EquationOfMotion, tolerance: float) -> None:
        self._equation = equation
        self.times_mass(flat(equation.velocity))  # refuses a mass that cannot be lumped
        self._massless = {
            field: Relaxation(equation, field, tolerance)
            for field in range(len(equation.fields))
            if field != equation.moving
        }
        #: What the last step's updates have taken from its forces, which the next one still needs.
        self._lag: Function | None = None
        if equation.updates_change_forces:
            self._lag = Function(equation.velocity.function_space(), name="lag")
            equation.state.add(self._lag)
        limits = (side.subfunctions[equation.moving] for side in equation.bounds or ())
        if equation.comm.allreduce(sum(np.isfinite(side.dat.data_ro).sum() for side in limits)):
            raise UnsupportedError(
                "The explicit scheme takes no bounds on the displacement. Use a penalty for the "
                "contact, or the implicit scheme."
            )

    def times_mass(self, values: np.ndarray) -> np.ndarray:
        return self._equation.mass.lumped * values

    def start(self) -> None:
        """Put the phase field into equilibrium with the displacement."""
        self._equation.read_bounds()
        for solver in self._massless.values():
            solver.find_free_nodes()
            solver.forget()
        self._solve_massless()
        for solver in self._massless.values():
            solver.forget()

    @PETSc.Log.EventDecorator("PFTimeExplicit")
    def take_steps(self, times: Sequence[float], step: float, outcome: Outcome) -> float:
        """Returns this rank's share of the work that the supports and the loads have done."""
        equation, v = self._equation, flat(self._equation.velocity)
        boundary_values = equation.boundary_values[equation.moving]
        held, masses = boundary_values.entries, equation.mass.lumped
        kicks = step / masses
        kicks[held] = 0
        for solver in self._massless.values():
            solver.find_free_nodes()
        forces = equation.forces()
        if self._lag is not None:
            forces += flat(self._lag)
        loads = equation.loads() if equation.loads else np.empty(0)
        work = -float(masses[held] @ v[held] ** 2) / 2
        v += kicks * forces / 2  # so that the first kick is a half one
        for time in times:
            equation.read_bounds()
            equation.set_time(time)
            u, targets = flat(equation.u), boundary_values()
            reactions, speeds = forces[held], v[held]
            v -= np.multiply(kicks, forces, out=forces)
            v[held] = (targets - u[held]) / step
            u += np.multiply(v, step, out=forces)
            u[held] = targets

            self._solve_massless()
            forces = equation.forces()
            work += step / 2 * ((reactions + forces[held]) @ v[held])
            if equation.loads:
                before, loads = loads, equation.loads()
                work += step / 2 * (before @ v + loads @ v)
            equation.state.update()
        if self._lag is not None:
            flat(self._lag)[:] = forces - equation.forces()
        v -= kicks * forces / 2
        acceleration = flat(equation.acceleration)
        np.divide(-forces, masses, out=acceleration)
        acceleration[held] = (v[held] - speeds) / step
        self._count(outcome.counts)
        return work + float(masses[held] @ v[held] ** 2) / 2

    def energy_error(self, step: float) -> float:
        """The scheme conserves the energy less this term, of which this is a rank's share."""
        acceleration = self._equation.acceleration.dat.data_ro.ravel()
        return step**2 / 8 * float(acceleration @ self.times_mass(acceleration))

    def _solve_massless(self) -> None:
        """Several fields take turns, until none has to move."""
        solvers = list(self._massless.values())
        for solver in solvers:
            solver.begin_step()
        solved = turns = 0
        while solved < len(solvers):
            if (turns := turns + 1) > _MOST_TURNS:
                raise ConvergenceError("The fields without mass do not settle in turns.")
            solved = 1 if solvers[turns % len(solvers)].solve() else solved + 1
        for solver in solvers:
            solver.end_step()

    def _count(self, counts: IterationCounts) -> None:
        """A linear iteration stands for as many moves as the field has nodes."""
        for field, solver in self._massless.items():
            nodes = self._equation.fields[field].function_space().dim()
            counts.nonlinear += solver.iterations
            counts.block_nonlinear[1] += solver.iterations
            counts.block_linear[1] += round(self._equation.comm.allreduce(solver.moves) / nodes)
            solver.iterations, solver.moves = 0, 0.0
