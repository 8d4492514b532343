"""The staggered loop that a competent user writes in plain Firedrake.

It takes the mesh, the conditions and the energies from a specimen, and none of our solver code.
"""

import math
import time
from collections.abc import Iterator

from firedrake import (
    Cofunction,
    ConvergenceError,
    Function,
    NonlinearVariationalProblem,
    NonlinearVariationalSolver,
    assemble,
    derivative,
)

from firedrake_pfspin.simulation.schedule import Schedule
from firedrake_pfspin.simulation.specimen import Specimen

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


def staggered_steps(specimen: Specimen, schedule: Schedule) -> Iterator[dict[str, float]]:
    """Yields the columns of history.csv that a comparison needs."""
    u, c = (Function(space.collapse()) for space in specimen.z.function_space())
    c_old = Function(c.function_space())
    bcs: list[list] = [[], []]
    copies = []
    for bc in specimen.problem.bcs:
        field, component = bc.function_space_index(), bc.function_space().component
        space = u.function_space().sub(component) if field == 0 else c.function_space()
        bcs[field].append(type(bc)(space, bc.function_arg, bc.sub_domain))
        copies.append((bcs[field][-1], bc))
    energy = specimen.model.energy(u, c) + specimen.model.penalty(c, c_old)
    forms = [derivative(energy, u), derivative(energy, c)]
    solvers = [
        NonlinearVariationalSolver(
            NonlinearVariationalProblem(form, field, held), solver_parameters=BLOCK_PARAMETERS
        )
        for form, field, held in zip(forms, (u, c), bcs, strict=True)
    ]
    residuals = [Cofunction(field.function_space().dual()) for field in (u, c)]

    def residual_norm(field: int) -> float:
        with assemble(forms[field], bcs=bcs[field], tensor=residuals[field]).dat.vec_ro as vector:
            return vector.norm()

    for step in range(1, sum(schedule.steps) + 1):
        specimen.set_load(schedule.load_at(step))
        for copy, original in copies:
            copy.set_value(original.function_arg)
        start = time.perf_counter()
        for bc in bcs[0]:
            bc.apply(u)
        residual = initial = math.hypot(residual_norm(0), residual_norm(1))
        sweeps = 0
        while residual > max(ATOL, RTOL * initial):
            if (sweeps := sweeps + 1) > MOST_SWEEPS:
                raise ConvergenceError(f"The staggered loop does not converge in step {step}.")
            for solver in solvers:
                solver.solve()
            residual = math.hypot(residual_norm(0), solvers[1].snes.getFunctionNorm())
        seconds = time.perf_counter() - start

        c_old.dat.data[:] = c_old.dat.data_ro.clip(min=c.dat.data_ro)
        for target, field in zip(specimen.z.subfunctions, (u, c), strict=True):
            target.assign(field)
        elastic, fracture = specimen.energies()
        yield {
            "reaction": specimen.reaction(),
            "elastic_energy": elastic,
            "fracture_energy": fracture,
            "iterations": sweeps,
            "seconds": seconds,
            "initial_residual": initial,
            "residual": residual,
        }
