"""An isotropic brittle material."""

import math
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import ufl
from firedrake import Constant, Function, FunctionSpace
from mpi4py import MPI
from ufl.domain import extract_domains

from firedrake_pfspin.errors import InputError

#: A number, a Constant, a Function or any scalar UFL expression.
Scalar = Any


@dataclass(frozen=True)
class Material:
    """Lamé constants, toughness G_c and length scale l, each a number or a field.

    PF-CZM needs the `tensile_strength`, and `DruckerPrager` the `compressive_strength` too. Numbers
    become Constants, so that all materials share one set of compiled kernels.
    """

    lame_lambda: Scalar
    shear_modulus: Scalar
    toughness: Scalar
    length_scale: Scalar
    tensile_strength: Scalar | None = None
    compressive_strength: Scalar | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None or not field.name.endswith("_strength"):
                least = -math.inf if field.name == "lame_lambda" else 0.0
                require_between(field.name, value, least, math.inf)
                if not isinstance(value, ufl.core.expr.Expr):
                    object.__setattr__(self, field.name, Constant(value))
        name = "The bulk modulus, lame_lambda + 2 shear_modulus / 3,"
        require_between(name, self.bulk_modulus, 0.0)
        tensile, compressive = self.tensile_strength, self.compressive_strength
        has_both = tensile is not None and compressive is not None
        if has_both and (ratio := value_range(compressive / tensile)[0]) <= 1:  # type: ignore[operator]
            raise InputError(
                f"compressive_strength must be above tensile_strength, but is {ratio:.3g} times it."
            )

    @classmethod
    def from_young_poisson(
        cls,
        young_modulus: Scalar,
        poisson_ratio: Scalar,
        toughness: Scalar,
        length_scale: Scalar,
        tensile_strength: Scalar | None = None,
        compressive_strength: Scalar | None = None,
    ) -> Self:
        """The material with Young's modulus and Poisson's ratio in place of Lamé's constants."""
        require_between("young_modulus", young_modulus, 0.0)
        require_between("poisson_ratio", poisson_ratio, -1.0, 0.5)
        shear_modulus = young_modulus / (2 * (1 + poisson_ratio))
        lame_lambda = 2 * shear_modulus * poisson_ratio / (1 - 2 * poisson_ratio)
        strengths = tensile_strength, compressive_strength
        return cls(lame_lambda, shear_modulus, toughness, length_scale, *strengths)

    @property
    def young_modulus(self) -> Scalar:
        """From Lamé's constants."""
        lame_lambda, mu = self.lame_lambda, self.shear_modulus
        return mu * (3 * lame_lambda + 2 * mu) / (lame_lambda + mu)

    @property
    def bulk_modulus(self) -> Scalar:
        """From Lamé's constants."""
        return self.lame_lambda + 2 * self.shear_modulus / 3


def value_range(value: Scalar) -> tuple[float, float]:
    """The least and the largest value, on every rank; NaN if any value is."""
    meshes = extract_domains(value) if isinstance(value, ufl.core.expr.Expr) else ()
    if not meshes:
        return float(value), float(value)
    if not isinstance(value, Function):
        value = Function(FunctionSpace(meshes[0], "DG", 0)).interpolate(value)
    data = value.dat.data_ro
    if value.comm.allreduce(bool(np.isnan(data).any()), MPI.LOR):
        return math.nan, math.nan
    return (
        value.comm.allreduce(float(data.min(initial=math.inf)), MPI.MIN),
        value.comm.allreduce(float(data.max(initial=-math.inf)), MPI.MAX),
    )


def require_between(name: str, value: Scalar, low: float, high: float = math.inf) -> None:
    """Refuse a value that is not strictly between the limits everywhere."""
    if value is None or isinstance(value, str) or getattr(value, "ufl_shape", ()) != ():
        raise InputError(f"{name} must be a number or a scalar field, not {value!r}.")
    for extreme in value_range(value):
        if not low < extreme < high:
            limits = [f"above {low:g}"] * math.isfinite(low)
            limits.append(f"below {high:g}" if math.isfinite(high) else "finite")
            raise InputError(f"{name} must be {' and '.join(limits)}, but is {extreme:g}.")
