"""The linear field-split operators P_add and P_mult."""

from collections.abc import Callable, Sequence

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.blocks.linear_solver import LinearBlock


@PETSc.Log.EventDecorator("SPINPCApply")
def apply_spin_inverse(
    solvers: Sequence[LinearBlock],
    coupling: Callable[[np.ndarray], np.ndarray] | None,
    w_u: np.ndarray,
    w_c: np.ndarray,
    rtol: float | None,
) -> tuple[np.ndarray, np.ndarray]:
    """P_add w, or with the `coupling` J_cu, P_mult w: the paper's Algorithms 4 and 5."""
    y_u = solvers[0].solve(w_u, rtol)
    z_c = w_c if coupling is None else w_c - coupling(y_u)
    return y_u, solvers[1].solve(z_c, rtol)
