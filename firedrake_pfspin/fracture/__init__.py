"""Phase-field fracture energies in UFL, for use in any Firedrake script."""

from firedrake_pfspin.fracture.crack_functions import AT1, AT2, CrackFunction, pf_czm
from firedrake_pfspin.fracture.drucker_prager import DruckerPrager
from firedrake_pfspin.fracture.energy_release import j_integral
from firedrake_pfspin.fracture.irreversibility import Bounds, History, Penalty
from firedrake_pfspin.fracture.loads import (
    Pin,
    Platen,
    crack_pressure_work,
    crack_volume_work,
    pressure_work,
)
from firedrake_pfspin.fracture.material import Material
from firedrake_pfspin.fracture.model import FractureModel
from firedrake_pfspin.fracture.principal_strains import largest_principal
from firedrake_pfspin.fracture.splits import (
    no_split,
    spectral,
    spectral_sliding,
    star_convex,
    volumetric_deviatoric,
)

__all__ = [
    "AT1",
    "AT2",
    "Bounds",
    "CrackFunction",
    "DruckerPrager",
    "FractureModel",
    "History",
    "Material",
    "Penalty",
    "Pin",
    "Platen",
    "crack_pressure_work",
    "crack_volume_work",
    "j_integral",
    "largest_principal",
    "no_split",
    "pf_czm",
    "pressure_work",
    "spectral",
    "spectral_sliding",
    "star_convex",
    "volumetric_deviatoric",
]
