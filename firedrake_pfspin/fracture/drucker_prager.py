"""A strength surface of the material's own, which the length scale does not set."""

import math
from dataclasses import dataclass, field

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
#: The factors of `delta_terms`, by whether the stress is plane, from benchmarks/strength_fit.py.
_DELTA = {
    False: (-0.202, 2.468, -1.364, 0.001, 0.146, 7.732, -10.929, -13.639, 11.525, 11.724, 0.353),
    True: (0.127, 2.194, -1.283, -0.109, 0.211, 2.294, -2.164, -1.053, 0.084, -1.5, 0.105),
}
#: The fit holds down to a length scale of the longest one over this.
_LONGEST_FIT = 20.0


@dataclass(frozen=True)
class DruckerPrager(FractureModel):
    """AT1 without a split, and with the driving force of Kamarei, Kumar and Lopez-Pamies::

        model = DruckerPrager(material, residual_stiffness=1e-8)

    Cracks start at the material's `tensile_strength` and `compressive_strength`, and grow by its
    toughness. The equations derive from no energy: `Bounds` and `Penalty` set them up, or take the
    derivative of `elastic_energy` by u, and `phase_field_residual`.

    `as_published` takes their coefficients, which meet the hydrostatic strength in place of the
    compressive one, and the toughness less closely.
    """

    crack: CrackFunction = AT1
    split: Split = no_split
    as_published: bool = field(default=False, kw_only=True)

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

        (threshold, b1, b2), v = self._coefficients(self._cell_size(c)), 1 - c
        force = v**2 * (b2 * root + b1 * i1) - 2 * v * is_open * density + threshold
        steepness = 2 * threshold * self.material.length_scale**2
        integrand = force * test + steepness * ufl.inner(ufl.grad(c), ufl.grad(test))
        return self.weight(c) * integrand * measure(c)

    def strengths(self, plane_strain: bool = False) -> tuple[float, float]:
        """The uniaxial tension and compression at which a material of numbers starts to break."""
        threshold, b1, b2 = map(float, self._coefficients(self._cell_size(0)))
        slope = b1 - b2 / _ROOT_3
        return float(self._strengths[0]), threshold / slope if slope > 0 else math.inf

    def _stress_invariants(self, u: Expr) -> tuple[Expr, Expr]:
        """I₁ and J₂ of intact material. By components, since tensors compile far more slowly."""
        strain, (lame_lambda, mu) = self._strain_of(u), self.moduli()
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

    def fracture_energy(self, c: Expr) -> ufl.Form:
        """G_c times the area of the cracks."""
        gradient, material = ufl.grad(c), self.material
        steepness = self._crack_modulus() * material.length_scale * ufl.inner(gradient, gradient)
        density = (self._dissipation(c) + steepness) / self._overshoot(self._cell_size(c))
        return self.weight(c) * density * measure(c)

    def effective_toughness(self, cell_size: Scalar) -> Scalar:
        """What a crack dissipates per area in cells of this size."""
        assumed = self._assumed_size(cell_size)
        return self.material.toughness * self._overshoot(cell_size) / self._overshoot(assumed)

    def _overshoot(self, cell_size: Scalar | None) -> Scalar:
        return 1 if cell_size is None else 1 + self._row_share(cell_size)

    def _longest_scale(self) -> Scalar:
        """That at which plain AT1 has the tensile strength."""
        material = self.material
        return 3 / 8 * material.young_modulus * material.toughness / self._strengths[0] ** 2

    def _coefficients(self, cell_size: Scalar | None) -> tuple[Scalar, Scalar, Scalar]:
        """The threshold 3 δ G_c / 8l, and the factors of I₁ and of √J₂."""
        material, (tensile, compressive) = self.material, self._strengths
        overshoot, reach = self._overshoot(cell_size), self._longest_scale() / material.length_scale
        if self.as_published:
            delta = published_delta(reach, overshoot, tensile / compressive)
        else:
            delta = self._fitted_delta(reach, overshoot)
        threshold = 3 / 8 * delta * material.toughness / material.length_scale
        # A uniaxial tension has the exact onset, and so has a compression or a hydrostatic tension.
        in_tension = tensile / material.young_modulus - threshold / tensile
        b1 = (in_tension + threshold / compressive) / 2
        if self.as_published:
            hydrostatic = 2 / 3 * tensile * compressive / (compressive - tensile)
            b1 = (hydrostatic / material.bulk_modulus - threshold / hydrostatic) / 3
        return threshold, b1, _ROOT_3 * (in_tension - b1)

    def _fitted_delta(self, reach: Scalar, overshoot: Scalar) -> Scalar:
        """That with which a crack has the toughness G_c."""
        material, (tensile, compressive) = self.material, self._strengths
        poisson = material.young_modulus / material.shear_modulus / 2 - 1
        terms = delta_terms(reach, overshoot, tensile / compressive, poisson)
        return sum(a * term for a, term in zip(_DELTA[self.plane_stress], terms, strict=True))


def published_delta(reach: Scalar, overshoot: Scalar, ratio: Scalar) -> Scalar:
    """`reach` is the longest length scale over l, and `ratio` that of the strengths, below 1."""
    shape = (3 / 2 * (1 - ratio) + 1 + 2 * _ROOT_3) / (8 + 3 * _ROOT_3)
    return shape * reach / overshoot**2 + 2 / 5 / overshoot


def delta_terms(reach: Scalar, overshoot: Scalar, ratio: Scalar, poisson: Scalar) -> list[Scalar]:
    """Our δ is a sum of these multiples of the published one."""
    s, n = 1 / ufl.sqrt(ufl.min_value(reach, _LONGEST_FIT)), poisson**2
    shares = (
        1,
        s,
        s * s,
        ratio,
        ratio * s,
        n,
        n * s,
        n * ratio,
        n * ratio * s,
        n * n,
        1 / overshoot,
    )
    return [share * published_delta(reach, overshoot, ratio) for share in shares]
