"""Two fields that are not fracture: a current heats a conductor, which then conducts less.

    scripts/env python demos/joule_heating.py mspin

There is no energy, and the Jacobian is not symmetric.
With conductivities that obey the Wiedemann-Franz law, the hottest
point has T² = T₀² + V² / 4 in any geometry (Kohlrausch), which is √2 here.
"""

import sys

from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    NonlinearVariationalProblem,
    NonlinearVariationalSolver,
    TestFunctions,
    UnitSquareMesh,
    dx,
    grad,
    inner,
    split,
)
from firedrake.petsc import PETSc

from firedrake_pfspin import iteration_counts, preset

mesh = UnitSquareMesh(32, 32)
Z = FunctionSpace(mesh, "CG", 2, name="voltage") * FunctionSpace(mesh, "CG", 2, name="heat")
z = Function(Z)
z.subfunctions[1].assign(1)
voltage, temperature = split(z)
v, w = TestFunctions(Z)

current = -grad(voltage) / temperature
residual = (
    -inner(current, grad(v)) + inner(grad(temperature), grad(w)) + inner(current, grad(voltage)) * w
) * dx(degree=4)
bcs = [DirichletBC(Z.sub(0), 0, 1), DirichletBC(Z.sub(0), 2, 2), DirichletBC(Z.sub(1), 1, (1, 2))]

parameters = preset(sys.argv[1] if len(sys.argv) > 1 else "mspin")
# A block's options go under the name of its space.
parameters["fieldsplit_heat_snes_rtol"] = 1e-4
solver = NonlinearVariationalSolver(
    NonlinearVariationalProblem(residual, z, bcs), solver_parameters=parameters
)
solver.solve()

with z.subfunctions[1].dat.vec_ro as values:
    PETSc.Sys.Print(f"hottest {values.max()[1]:.4f}")
PETSc.Sys.Print(iteration_counts(solver))
