"""The time steps that a competent user writes in plain Firedrake, with none of our solver code."""

import numpy as np
from firedrake import (
    Cofunction,
    Constant,
    ConvergenceError,
    Function,
    NonlinearVariationalProblem,
    NonlinearVariationalSolver,
    TestFunction,
    action,
    as_vector,
    assemble,
    derivative,
    replace,
)
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin.cases.specimen.specimen import Specimen

#: As for `TimeStepper`: the largest change that would balance one node of the phase field.
TOLERANCE = 1e-6
MUMPS = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
#: The fastest that we have found for the phase field.
JACOBI = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-3}


class Script:
    """A specimen's energy and conditions, on Functions of its own."""

    def __init__(self, specimen: Specimen) -> None:
        self.specimen, self.comm = specimen, specimen.comm
        V, W = (field.function_space().collapse() for field in specimen.z.subfunctions)
        self.u, self.v, self.c, self.lower, self.upper = map(Function, (V, V, W, W, W))
        self.upper.assign(1)
        energy = specimen.model.energy(self.u, self.c)
        if specimen.loading.work is not None:
            energy -= replace(specimen.loading.work, {specimen.z: as_vector([*self.u, self.c])})
        self.F_u, F_c = derivative(energy, self.u), derivative(energy, self.c)
        self._given = [bc for bc in specimen.problem.bcs if bc._indices[0] == 0]
        self.bcs = [bc.reconstruct(V=V, indices=bc._indices[1:]) for bc in self._given]
        held = [bc.reconstruct(V=W) for bc in specimen.problem.bcs if bc._indices[0] == 1]
        newton = {"snes_type": "vinewtonrsls", "snes_linesearch_type": "basic", "snes_max_it": 200}
        self._phase_field = NonlinearVariationalSolver(
            NonlinearVariationalProblem(F_c, self.c, held), solver_parameters=newton | JACOBI
        )
        self._diagonal = assemble(derivative(F_c, self.c), diagonal=True).dat.data_ro
        self._phase_field.snes.setConvergenceTest(self._test)

    def set_time(self, time: float) -> None:
        self.specimen.set_load(time)
        for bc, original in zip(self.bcs, self._given, strict=True):
            bc.set_value(float(original.function_arg))

    def solve_phase_field(self) -> int:
        self._phase_field.solve(bounds=(self.lower, self.upper))
        return self._phase_field.snes.getIterationNumber()

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        c, residual = snes.getSolution().array_r, snes.getFunction()[0].array_r
        change = np.clip(c - residual / self._diagonal, self.lower.dat.data_ro, 1) - c
        is_solved = self.comm.allreduce(np.abs(change).max(), MPI.MAX) <= TOLERANCE
        return PETSc.SNES.ConvergedReason.CONVERGED_FNORM_ABS * int(is_solved)


class Explicit(Script):
    def __init__(self, specimen: Specimen) -> None:
        super().__init__(specimen)
        ones = Function(self.u.function_space()).assign(1)
        self._masses = assemble(action(specimen.mass, ones)).dat.data_ro
        self._forces = Cofunction(self.u.function_space().dual())

    def take_steps(self, start: float, step: float, count: int) -> None:
        for number in range(count):
            forces = assemble(self.F_u, tensor=self._forces).dat.data_ro
            self.v.dat.data[...] -= (step if number else step / 2) * forces / self._masses
            self.u.dat.data[...] += step * self.v.dat.data_ro
            self.set_time(start + (number + 1) * step)
            for bc in self.bcs:
                bc.apply(self.u)
            self.lower.dat.data[...] = self.c.dat.data_ro
            self.solve_phase_field()


class Implicit(Script):
    """Generalised-α, with turns between u and c until c needs no change."""

    def __init__(self, specimen: Specimen, radius: float) -> None:
        super().__init__(specimen)
        self._alphas = (2 * radius - 1) / (radius + 1), radius / (radius + 1)
        V, self._spring = self.u.function_space(), Constant(1.0)
        self.acceleration, self.filtered, self._coasting = (Function(V) for _ in range(3))
        test, trial = specimen.mass.arguments()
        inertia = replace(specimen.mass, {test: TestFunction(V), trial: self.u - self._coasting})
        self._displacement = NonlinearVariationalSolver(
            NonlinearVariationalProblem(self.F_u + self._spring * inertia, self.u, self.bcs),
            solver_parameters={"snes_type": "newtonls", "snes_rtol": 1e-6} | MUMPS,
        )
        self.sweeps = 0

    def take_steps(self, start: float, step: float, count: int) -> None:
        alpha_m, alpha_f = self._alphas
        gamma = 1 / 2 - alpha_m + alpha_f
        beta, share = (gamma + 1 / 2) ** 2 / 4, (1 - alpha_f) / (1 - alpha_m)
        for number in range(1, count + 1):
            u, v, true, a = (f.dat.data for f in (self.u, self.v, self.acceleration, self.filtered))
            known = (alpha_f * true - alpha_m * a) / (1 - alpha_m)
            coasting = u + step * v + step**2 * ((1 / 2 - beta) * a + beta * known)
            self._coasting.dat.data[...] = coasting
            self._spring.assign(1 / (beta * share * step**2))
            u += step * v
            self.set_time(start + number * step)
            self.lower.dat.data[...] = self.c.dat.data_ro
            self._take_turns()
            true[...] = float(self._spring) * (u - coasting)
            v += step * ((1 - gamma) * a + gamma * (known + share * true))
            a[...] = known + share * true

    def _take_turns(self) -> None:
        snes = self._displacement.snes
        snes.setTolerances(atol=1e-50)
        snes.setConvergenceHistory(reset=True)
        for sweep in range(10_000):
            self._displacement.solve()
            self.sweeps += 1
            if not sweep:  # later turns need be no more exact than the first
                snes.setTolerances(atol=1e-6 * snes.getConvergenceHistory()[0][0])
            if not self.solve_phase_field():
                return
        raise ConvergenceError("The staggered loop does not converge.")
