"""The linear field-split operators P_add and P_mult."""

from collections.abc import Callable, Sequence

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.linear.stiffening import Solve


@PETSc.Log.EventDecorator("SPINPCApply")
def apply_spin_inverse(
    inverses: Sequence[Solve],
    coupling: Callable[[int, int, np.ndarray], np.ndarray] | None,
    w: Sequence[np.ndarray],
) -> list[np.ndarray]:
    """P_add w, or with the `coupling` blocks, P_mult w: the paper's Algorithms 4 and 5."""
    y: list[np.ndarray] = []
    for row, (inverse, z) in enumerate(zip(inverses, w, strict=True)):
        if coupling is not None:
            z = z - sum(coupling(row, column, solved) for column, solved in enumerate(y))
        y.append(inverse(z))
    return y
