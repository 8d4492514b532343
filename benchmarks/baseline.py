"""The staggered loop that a competent user writes in plain Firedrake.

It solves the equations of a `Script`, with none of our solver code.
"""

import math
from collections.abc import Iterator

from firedrake import (
    Cofunction,
    ConvergenceError,
    Function,
    NonlinearVariationalProblem,
    NonlinearVariationalSolver,
    TestFunction,
    assemble,
    derivative,
)
from plain_script import Script

from firedrake_pfspin.stepping.schedule import Schedule

ATOL, RTOL, MOST_SWEEPS = 1e-7, 1e-6, 50000
BLOCK_PARAMETERS = {
    "snes_type": "newtonls",
    # Half of the coupled tolerance, which two solved blocks then meet.
    "snes_atol": ATOL / 2,
    "snes_rtol": RTOL,
    "snes_max_it": 200,
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
}


def staggered_steps(script: Script, schedule: Schedule) -> Iterator[dict[str, float]]:
    fields = u, c = [Function(space) for space in script.spaces]
    bcs = [script.bcs(field, space) for field, space in enumerate(script.spaces)]
    if script.is_typed:
        forms = script.weak_forms(u, c, *map(TestFunction, script.spaces))
    else:
        forms = [derivative(script.energy(u, c), field) for field in fields]
    # Each typed equation is linear in its own field.
    parameters = BLOCK_PARAMETERS | ({"snes_type": "ksponly"} if script.is_typed else {})
    solvers = [
        NonlinearVariationalSolver(NonlinearVariationalProblem(*each), solver_parameters=parameters)
        for each in zip(forms, fields, bcs, strict=True)
    ]
    residuals = [Cofunction(space.dual()) for space in script.spaces]

    def residual_norm(field: int) -> float:
        with assemble(forms[field], bcs=bcs[field], tensor=residuals[field]).dat.vec_ro as vector:
            return vector.norm()

    def solve() -> tuple[int, float, float]:
        for bc in bcs[0]:
            bc.apply(u)
        residual = initial = math.hypot(residual_norm(0), residual_norm(1))
        sweeps = 0
        while residual > max(ATOL, RTOL * initial):
            if (sweeps := sweeps + 1) > MOST_SWEEPS:
                raise ConvergenceError("The staggered loop does not converge.")
            for solver in solvers:
                solver.solve()
            left_in_c = 0.0 if script.is_typed else solvers[1].snes.getFunctionNorm()
            residual = math.hypot(residual_norm(0), left_in_c)
        return sweeps, initial, residual

    return script.steps(schedule, u, c, solve)
