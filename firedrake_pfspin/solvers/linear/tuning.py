"""The options of each preconditioner that suit a block of a phase-field model."""

from typing import Any

TUNING: dict[str, dict[str, Any]] = {
    "sor": {"pc_sor_lits": 2},
    "redundant": {
        "redundant_pc_type": "cholesky",
        "redundant_pc_factor_mat_solver_type": "cholmod",
        "redundant_mat_cholmod_nmethods": 3,
    },
    # Half the cost of hypre's defaults for elasticity. Rigid-body interpolation did not pay.
    "hypre": {
        "pc_hypre_boomeramg_coarsen_type": "HMIS",
        "pc_hypre_boomeramg_interp_type": "ext+i",
        "pc_hypre_boomeramg_P_max": 4,
        "pc_hypre_boomeramg_agg_nl": 1,
        "pc_hypre_boomeramg_strong_threshold": 0.5,
        "pc_hypre_boomeramg_nodal_coarsen": 1,
        "pc_hypre_boomeramg_no_CF": True,
        "pc_hypre_boomeramg_relax_type_down": "l1-Gauss-Seidel",
        "pc_hypre_boomeramg_relax_type_up": "backward-l1-Gauss-Seidel",
    },
}
