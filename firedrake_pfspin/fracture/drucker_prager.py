"""A strength surface of the material's own, which the length scale does not set."""

import math
from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.crack_functions import AT1, CrackFunction
from firedrake_pfspin.fracture.material import Scalar, value_range
from firedrake_pfspin.fracture.model import FractureModel
from firedrake_pfspin.fracture.quadrature import measure
from firedrake_pfspin.fracture.splits import Split, no_split

_ROOT_3 = math.sqrt(3)
#: √J₂ has no derivative at 0, and is rounded off below this share of the tensile strength.
_ROUNDING = 1e-6
#: The published force jumps as I₁ turns negative, and an equation with a jump may have no solution.
#: Here it changes smoothly until -I₁ is this share of √J₂, which is √3 in uniaxial compression.
#: With 0.02, the iterations go in circles at a cone crack.
_RAMP = 0.5


@dataclass(frozen=True)
class DruckerPrager(FractureModel):
    """AT1 without a split, and with the driving force of Kamarei, Kumar and Lopez-Pamies::

        model = DruckerPrager(material, corrected_for_cell_size=h, residual_stiffness=1e-8)

    Cracks start at the material's `tensile_strength` and `compressive_strength`, and grow by its
    toughness. The equations derive from no energy: `Bounds` and `Penalty` set them up, or take the
    derivative of `elastic_energy` by u, and `phase_field_residual`.
    """

    crack: CrackFunction = AT1
    split: Split = no_split

    def __post_init__(self) -> None:
        super().__post_init__()
        material = self.material
        if self.crack is not AT1 or self.split is not no_split:
            raise InputError("The Drucker-Prager force is made for AT1 without a split.")
        if material.tensile_strength is None or material.compressive_strength is None:
            raise InputError(
                "The Drucker-Prager force needs a tensile_strength and a compressive_strength."
            )
        if value_range(material.length_scale / self._longest_scale())[1] >= 1:
            raise InputError(
                "The length_scale is too large for the strength. It must be below "
                f"3 E G_c / (8 tensile_strength²), which is "
                f"{value_range(self._longest_scale())[0]:.4g}."
            )

    def phase_field_residual(self, u: Expr, c: Expr, test: Expr) -> ufl.Form:
        """The weak form of the phase field's equation, with this test function."""
        i1, j2 = self._stress_invariants(u)
        density = i1**2 / (18 * self.material.bulk_modulus) + j2 / (2 * self.material.shear_modulus)
        root = ufl.sqrt(j2 + (_ROUNDING * self._strengths[0]) ** 2)
        closing = ufl.max_value(ufl.min_value(-i1 / (_RAMP * root), 1), 0)
        is_open = 1 - closing**2 * (3 - 2 * closing)

        (threshold, b1, b2), v = self._coefficients(), 1 - c
        force = v**2 * (b2 * root + b1 * i1) - 2 * v * is_open * density + threshold
        steepness = 2 * threshold * self.material.length_scale**2
        integrand = force * test + steepness * ufl.inner(ufl.grad(c), ufl.grad(test))
        return self.weight(c) * integrand * measure(c)

    def strengths(self) -> tuple[float, float]:
        """The uniaxial tension and compression at which a material of numbers starts to break."""
        threshold, b1, b2 = map(float, self._coefficients())
        slope = b1 - b2 / _ROOT_3
        return self._strength_of_a_bar(), threshold / slope if slope > 0 else math.inf

    def _stress_invariants(self, u: Expr) -> tuple[Expr, Expr]:
        """I₁ and J₂ of intact material. By components, since tensors compile far more slowly."""
        strain, (lame_lambda, mu) = self._strain_of(u), self._moduli()
        trace = sum(entry for (i, j), entry in strain.items() if i == j)
        xx, yy, zz = (2 * mu * strain.get((i, i), 0) for i in range(3))
        if self.plane_stress:
            zz = -lame_lambda * trace
        shear = sum((2 * mu * entry) ** 2 for (i, j), entry in strain.items() if i != j)
        j2 = ((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 6 + shear
        return xx + yy + zz + 3 * lame_lambda * trace, j2

    @property
    def _strengths(self) -> tuple[Scalar, Scalar]:
        return self.material.tensile_strength, self.material.compressive_strength

    def _strength_of_a_bar(self) -> float:
        return float(self._strengths[0])

    def _longest_scale(self) -> Scalar:
        """That at which plain AT1 has the tensile strength."""
        material = self.material
        return 3 / 8 * material.young_modulus * material.toughness / self._strengths[0] ** 2

    def _coefficients(self) -> tuple[Scalar, Scalar, Scalar]:
        """The threshold 3 δ G_c / 8l, and the factors of I₁ and of √J₂."""
        material, (tensile, compressive) = self.material, self._strengths
        hydrostatic = 2 / 3 * tensile * compressive / (compressive - tensile)
        cell_size = self.corrected_for_cell_size
        overshoot = 1 if cell_size is None else self._overshoot(cell_size)
        shape = (tensile / hydrostatic + 1 + 2 * _ROOT_3) / (8 + 3 * _ROOT_3)
        reach = self._longest_scale() / material.length_scale
        delta = shape * reach / overshoot**2 + 2 / 5 / overshoot
        threshold = 3 / 8 * delta * material.toughness / material.length_scale
        # These make the onset exact under a hydrostatic and under a uniaxial tension.
        b1 = (hydrostatic / material.bulk_modulus - threshold / hydrostatic) / 3
        b2 = _ROOT_3 * (tensile / material.young_modulus - threshold / tensile - b1)
        return threshold, b1, b2
