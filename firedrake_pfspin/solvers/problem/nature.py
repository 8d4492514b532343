"""What kind of problem a block is, which decides its factor and its Krylov method."""

from dataclasses import dataclass

import numpy as np
import ufl

from firedrake_pfspin.assembly.entries import MatrixAssembler
from firedrake_pfspin.assembly.probing import at_generic_point
from firedrake_pfspin.solvers.problem.field_forms import FieldForms
from firedrake_pfspin.solvers.problem.fields import FieldGroups


@dataclass
class Nature:
    #: That of the leading field's diagonal. A script may have negated an equation.
    sign: float
    #: For each field, the factor on its equation that makes the block most nearly symmetric.
    factors: dict[int, float]
    #: The fields that the block maximises over, such as a pressure, and their entries.
    multipliers: list[int]
    is_multiplier: np.ndarray
    #: Until a solve has visited a state at which it is not.
    is_symmetric: bool = True

    @property
    def is_saddle(self) -> bool:
        return bool(self.multipliers)

    @property
    def is_minimisation(self) -> bool:
        return self.is_symmetric and not self.is_saddle and min(self.factors.values()) > 0

    @property
    def is_definite(self) -> bool:
        """Whether the block is fit for Cholesky factors and conjugate gradients."""
        return self.is_minimisation and self.sign > 0


def natures_of(forms: FieldForms, groups: FieldGroups) -> list[Nature]:
    natures = []
    for parts, leader in zip(groups.parts, groups.leaders, strict=True):
        is_known = forms.context.energy is not None
        signs = {f: 1.0 if is_known and f == leader else _sign(forms, f) for f in parts}
        sign = signs[leader] or 1.0
        factors = {field: groups.factors[field] or sign * (signs[field] or 1.0) for field in parts}
        multipliers = [f for f in parts if f != leader and not sign * factors[f] * signs[f] > 0]
        marks = [np.full(part.stop - part.start, f in multipliers) for f, part in parts.items()]
        natures.append(Nature(sign, factors, multipliers, np.concatenate(marks)))
    return natures


def _sign(forms: FieldForms, field: int) -> float:
    assembler = forms.pair(field, field)
    return 0.0 if assembler is None else sign_of_diagonal(assembler, forms.context.jacobian)


def sign_of_diagonal(assembler: MatrixAssembler, jacobian: ufl.BaseForm) -> float:
    """Of most of a block's diagonal: here, or at a generic point if it has none here."""

    def majority() -> float:
        assembler.assemble()
        signs = np.sign(assembler.matrix.getDiagonal().array_r.copy())
        return float(np.sign(assembler.matrix.comm.tompi4py().allreduce(np.nansum(signs))))

    if sign := majority():
        return sign
    with at_generic_point(jacobian):
        return majority()
