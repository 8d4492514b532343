"""Splits of the elastic energy density into a part that damage degrades and one that it spares.

A split is any function ``(strain, lame_lambda, shear_modulus) -> (degraded, spared)``. The
strain is 3 by 3, except in plane stress: there it is 2 by 2, and lame_lambda is the reduced one.
It may return a third part, which damage spares until the material is all but broken.
"""

import math
from collections.abc import Callable, Sequence

import ufl
from ufl.core.expr import Expr

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.principal_strains import (
    invariants,
    lone_third_eigenvalue,
    squared_parts,
)

Split = Callable[[Expr, Expr, Expr], tuple[Expr, ...]]


def _signed_squares(x: Expr) -> tuple[Expr, Expr]:
    # One condition for both, so that their Hessians add up at zero.
    return ufl.conditional(x >= 0, x**2, 0), ufl.conditional(x >= 0, 0, x**2)


def no_split(strain: Expr, lame_lambda: Expr, shear_modulus: Expr) -> tuple[Expr, Expr]:
    """Damage degrades all of the energy, in compression too."""
    density = lame_lambda / 2 * ufl.tr(strain) ** 2 + shear_modulus * ufl.inner(strain, strain)
    return density, ufl.zero()


def spectral(strain: Expr, lame_lambda: Expr, shear_modulus: Expr) -> tuple[Expr, Expr]:
    """By the signs of the principal strains and of their sum (Miehe, Welschinger and Hofacker)."""
    if (hoop := lone_third_eigenvalue(strain)) is None:
        return spectral_by_invariants(invariants(strain), lame_lambda, shear_modulus)
    trace, others = invariants(ufl.as_matrix([[strain[i, j] for j in (0, 1)] for i in (0, 1)]))
    parts = zip(squared_parts(trace, others), _signed_squares(hoop), strict=True)
    return _by_sign(trace + hoop, [sum(pair) for pair in parts], lame_lambda, shear_modulus)


def spectral_by_invariants(
    values: Sequence[Expr], lame_lambda: Expr, shear_modulus: Expr
) -> tuple[Expr, Expr]:
    return _by_sign(values[0], squared_parts(*values), lame_lambda, shear_modulus)


def _by_sign(
    trace: Expr, principal_parts: Sequence[Expr], lame_lambda: Expr, shear_modulus: Expr
) -> tuple[Expr, Expr]:
    tension, compression = (
        lame_lambda / 2 * volumetric + shear_modulus * principal
        for volumetric, principal in zip(_signed_squares(trace), principal_parts, strict=True)
    )
    return tension, compression


def volumetric_deviatoric(
    strain: Expr, lame_lambda: Expr, shear_modulus: Expr
) -> tuple[Expr, Expr]:
    """Damage spares volumetric compression (Amor, Marigo and Maurini)."""
    bulk_modulus = lame_lambda + 2 * shear_modulus / strain.ufl_shape[0]
    expansion, compression = (bulk_modulus / 2 * part for part in _signed_squares(ufl.tr(strain)))
    deviator = ufl.dev(strain)
    return expansion + shear_modulus * ufl.inner(deviator, deviator), compression


def star_convex(gamma: float = 1.0) -> Split:
    """The split of Vicentini et al., in which pressure holds damage back the more, the larger
    `gamma` is. 0 gives the volumetric-deviatoric split, and -1 no split."""
    if not -1 <= gamma < math.inf:
        raise InputError(f"The star-convex split needs a finite gamma of -1 or more, not {gamma}.")

    def split(strain: Expr, lame_lambda: Expr, shear_modulus: Expr) -> tuple[Expr, Expr]:
        degraded, compression = volumetric_deviatoric(strain, lame_lambda, shear_modulus)
        return degraded - gamma * compression, (1 + gamma) * compression

    return split


def spectral_sliding(strain: Expr, lame_lambda: Expr, shear_modulus: Expr) -> tuple[Expr, ...]:
    """Cracks start as under the spectral split, across the largest tension, and not under pressure.
    Once they are open, they slide as freely as under the star-convex one."""
    parts = spectral(strain, lame_lambda, shear_modulus)
    return with_sliding(
        *parts, ufl.tr(strain), lame_lambda + 2 * shear_modulus / strain.ufl_shape[0]
    )


def with_sliding(tension: Expr, compression: Expr, trace: Expr, bulk: Expr) -> tuple[Expr, ...]:
    """From the spectral split's parts. Pressure holds both the damage and the sliding back."""
    squeeze = bulk / 2 * _signed_squares(trace)[1]
    degraded, sliding = tension - _SHIELDING * squeeze, compression - (1 + _GAMMA) * squeeze
    return degraded, (1 + _GAMMA + _SHIELDING) * squeeze, sliding


def grip_of_faces(c: Expr) -> Expr:
    """The share of a split's third part that is left."""
    intact = (1 - c) ** 2
    return (1 + _LETTING_GO) * intact / (intact + _LETTING_GO)


#: That of the star-convex split under which an open crack slides.
_GAMMA = 5.0
#: The gamma that keeps a platen from crushing material under the spectral split.
_SHIELDING = 2.0
#: A crack's faces have half of their grip left where (1 - c)² is this.
_LETTING_GO = 0.03
