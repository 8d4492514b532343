"""Crack functions: how damage dissipates energy, and how it degrades the stiffness."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import ufl
from scipy.integrate import quad
from ufl.core.expr import Expr

from firedrake_pfspin.errors import InputError, unknown_name
from firedrake_pfspin.fracture.material import Material, Scalar, require_between, value_range


def _quadratic_degradation(c: Expr, material: Material) -> Expr:
    return (1 - c) ** 2


def _at2_penalty(tolerance: float, material: Material) -> Scalar:
    return 1 / tolerance**2 - 1


@dataclass(frozen=True)
class CrackFunction:
    r"""A crack's energy density is :math:`G_c / c_w \, (w(c) / l + l |\nabla c|^2)`.

    `dissipation` is w, and `normalisation` is :math:`c_w = 4 \int_0^1 \sqrt{w} \, dc`.
    `degradation` is g(c, material).
    `penalty` gives the penalty parameter, in units of G_c / l, for a tolerance on healing.
    """

    dissipation: Callable[[Expr], Expr]
    normalisation: float
    degradation: Callable[[Expr, Material], Expr] = _quadratic_degradation
    penalty: Callable[[float, Material], Scalar] = _at2_penalty

    def __post_init__(self) -> None:
        require_between("normalisation", self.normalisation, 0.0)

    @cached_property
    def mean_damage(self) -> float:
        """Of a crack's profile, weighted by the energy that it dissipates."""

        def root(c: float) -> float:
            return math.sqrt(float(self.dissipation(ufl.as_ufl(c))))

        return quad(lambda c: c * root(c), 0, 1)[0] / quad(root, 0, 1)[0]


# Both penalty parameters are those of Gerasimov and De Lorenzis.
AT2 = CrackFunction(lambda c: c**2, 2.0)
AT1 = CrackFunction(lambda c: c, 8 / 3, penalty=lambda tolerance, _: 27 / (64 * tolerance**2))

#: Wu's exponent p and coefficient a₂.
_SOFTENING = {"linear": (2, -0.5), "exponential": (2.5, 2 ** (5 / 3) - 3)}


def pf_czm(softening: str = "linear") -> CrackFunction:
    """Wu's cohesive model, whose peak stress is the material's `tensile_strength` for any l."""
    if softening not in _SOFTENING:
        raise unknown_name("softening", softening, _SOFTENING)
    exponent, a2 = _SOFTENING[softening]

    def intact(c: Expr) -> Expr:
        return ufl.conditional(c > 1, 0, 1 - c)

    def degradation(c: Expr, material: Material) -> Expr:
        # The fraction has a pole just below 0, where a penalty lets c go. Continue it linearly.
        a1, damage = _initial_slope(material, exponent + a2), ufl.conditional(c < 0, 0, c)
        power = intact(damage) ** exponent
        return power / (power + a1 * damage * (1 + a2 * damage)) - a1 * (c - damage)

    def penalty(tolerance: float, material: Material) -> Scalar:
        # Intact material then stiffens by at most 2 tolerance², as it does with AT1.
        return _initial_slope(material, exponent + a2) / (math.pi * tolerance**2)

    return CrackFunction(lambda c: 1 - intact(c) ** 2, math.pi, degradation, penalty)


def _initial_slope(material: Material, least: float) -> Scalar:
    """Wu's a₁ = -g'(0). Below `least`, g is concave at 0 and damage starts with a jump."""
    if material.tensile_strength is None:
        raise InputError("PF-CZM needs the material's tensile_strength.")
    irwin_length = material.young_modulus * material.toughness / material.tensile_strength**2
    slope = 4 / math.pi * irwin_length / material.length_scale
    if value_range(slope)[0] < least:
        longest = 4 / math.pi / least * value_range(irwin_length)[0]
        raise InputError(
            f"PF-CZM can have this tensile_strength only with a length_scale below {longest:.4g}, "
            f"about {4 / math.pi / least:.2f} times Irwin's length E G_c / tensile_strength²."
        )
    return slope
