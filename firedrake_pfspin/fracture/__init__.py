"""Phase-field fracture energies in UFL, for use in any Firedrake script."""

from firedrake_pfspin.fracture.crack_functions import AT1, AT2, CrackFunction, pf_czm
from firedrake_pfspin.fracture.irreversibility import Bounds, History, Penalty
from firedrake_pfspin.fracture.material import Material
from firedrake_pfspin.fracture.model import FractureModel
from firedrake_pfspin.fracture.splits import no_split, spectral, star_convex, volumetric_deviatoric

__all__ = [
    "AT1",
    "AT2",
    "Bounds",
    "CrackFunction",
    "FractureModel",
    "History",
    "Material",
    "Penalty",
    "no_split",
    "pf_czm",
    "spectral",
    "star_convex",
    "volumetric_deviatoric",
]
