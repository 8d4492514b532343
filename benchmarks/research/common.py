"""What the scripts share: the staggered loop, and the load steps with their stopwatch."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
LINEAR = LU | {"snes_type": "ksponly"}
NEWTON = LU | {"snes_rtol": 1e-9, "snes_stol": 1e-10, "snes_atol": 1e-30, "snes_max_it": 200}
BOUNDED = NEWTON | {"snes_type": "vinewtonrsls", "snes_linesearch_type": "basic"}


@dataclass
class Script:
    """`solve` returns its iterations, and `update` accepts a load step."""

    load: Any
    values: Sequence[float]
    solve: Callable[[], int]
    update: Callable[[], object]
    force: Any
    crack: Any
    unknowns: int

    def steps(self):
        """Yields the force, the crack's energy, the iterations and the seconds of each step."""
        for value in self.values:
            self.load.assign(value)
            start = time.perf_counter()
            iterations = self.solve()
            seconds = time.perf_counter() - start
            yield fd.assemble(self.force), fd.assemble(self.crack), iterations, seconds
            self.update()


def turn(problem, parameters=LINEAR, bounds=None):
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=parameters)
    if bounds:
        solver.snes.setMonitor(_keep_above_round_off)
    return lambda: solver.solve(bounds=bounds)


def _keep_above_round_off(snes, iteration, residual):
    """A late turn starts so near its solution that it cannot gain nine more digits."""
    if iteration == 0:
        snes.atol = max(snes.atol, 1e-12 * residual)


def staggered(turns, *watched):
    """Take turns until a sweep changes no watched entry by 1e-6 of its field's largest, or of 1."""

    def solve():
        for sweeps in range(1, 20_000):
            before = [field.dat.data_ro.copy() for field in watched]
            for take_turn in turns:
                take_turn()
            if all(map(_has_settled, watched, before)):
                return sweeps
        raise fd.ConvergenceError("The staggered loop does not converge.")

    return solve


def _has_settled(field, before):
    now = field.dat.data_ro
    change, size = (field.comm.allreduce(np.abs(x).max(), MPI.MAX) for x in (now - before, now))
    return change < 1e-6 * max(size, 1)


def counted(solver, bounds=None):
    def solve():
        solver.solve(bounds=bounds)
        return solver.snes.getIterationNumber()

    return solve


def mixed(residual, z, bcs, parameters, bounds=None):
    problem = fd.NonlinearVariationalProblem(residual, z, bcs)
    return counted(fd.NonlinearVariationalSolver(problem, solver_parameters=parameters), bounds)


def unit_bounds(z, field):
    """The field's current values and 1."""
    lower, upper = (fd.Function(z.function_space()).assign(side * 1e20) for side in (-1, 1))
    lower.sub(field).assign(z.sub(field))
    upper.sub(field).assign(1)
    return lower, upper


def marked(mesh, conditions):
    """The mesh with the facets tagged whose midpoints meet {tag: condition(x, y)}."""
    facets, x = fd.FunctionSpace(mesh, "HDiv Trace", 0), fd.SpatialCoordinate(mesh)
    marks = [
        fd.Function(facets).interpolate(fd.conditional(f(*x), 1, 0)) for f in conditions.values()
    ]
    return fd.RelabeledMesh(mesh, marks, list(conditions))


def odd(number):
    return 2 * int(number / 2) + 1
