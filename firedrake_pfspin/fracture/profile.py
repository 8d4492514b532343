"""The damage that surrounds a crack at rest."""

import numpy as np
from firedrake import Function, derivative
from firedrake.petsc import PETSc

from firedrake_pfspin.assembly.checked import scalar_assembler, vector_assembler
from firedrake_pfspin.fracture.model import FractureModel

_TOLERANCE, _MOST_ITERATIONS = 1e-6, 1000


def relax_profile(model: FractureModel, c: Function, held: np.ndarray) -> None:
    """Give the broken nodes of `c` the profile of least energy. `held` masks nodes that stay."""
    field = Function(c.function_space().collapse())
    field.dat.data[:] = start = c.dat.data_ro
    form = model.fracture_energy(field)
    energy, slope = scalar_assembler(form, None), vector_assembler(derivative(form, field), None)
    unit = energy()  # so that no tolerance has units

    def evaluate(tao: PETSc.TAO, x: PETSc.Vec, gradient: PETSc.Vec) -> float:
        field.dat.data[:] = x.array_r
        gradient.array[:] = slope() / unit
        return energy() / unit

    with field.dat.vec_ro as vector:
        x, lower, upper = (vector.copy() for _ in range(3))
    upper.array[:] = np.where(held, start, 1.0)
    tao = PETSc.TAO().create(c.comm)
    tao.setType(PETSc.TAO.Type.BQNLS)
    tao.setObjectiveGradient(evaluate, x.duplicate())
    tao.setVariableBounds(lower, upper)
    tao.setTolerances(gatol=0.0, grtol=0.0, gttol=_TOLERANCE)
    tao.setMaximumIterations(_MOST_ITERATIONS)
    tao.solve(x)
    c.dat.data[:] = x.array_r
    tao.destroy()
