"""The derivatives of a model's elastic energy, in a form that compiles fast.

UFL differentiates twice by the displacement's whole gradient, which in 3D makes 81 copies of the
spectral split's derivatives. By the strain's invariants there are six.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import ufl
from firedrake import Function, TestFunction, TrialFunction, derivative, split
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from firedrake_pfspin.fracture.kinematics import tangents_of
from firedrake_pfspin.fracture.model import FractureModel
from firedrake_pfspin.fracture.principal_strains import invariants
from firedrake_pfspin.fracture.quadrature import measure
from firedrake_pfspin.fracture.splits import (
    spectral,
    spectral_by_invariants,
    spectral_sliding,
    with_sliding,
)


def elastic_forms(model: FractureModel, z: Function, drives_damage: bool) -> tuple[ufl.Form, ...]:
    """The residual and its Jacobian. Unless it `drives_damage`, c's equation is left out."""
    space = z.function_space()
    arguments = z, TestFunction(space), TrialFunction(space)
    (u, c), (v, w), (du, dc) = (split(each)[:2] for each in arguments)
    # Other splits are cheap, as a section's is, and a subclass may have another energy.
    is_plain = not model.axisymmetric and model.seam_normal is None and tangents_of(u) is None
    if (
        model.split not in (spectral, spectral_sliding)
        or not is_plain
        or type(model) is not FractureModel
    ):
        test = ufl.as_vector([*v, w if drives_damage else 0, *[0] * (len(z) - len(u) - 1)])
        residual = derivative(model.elastic_energy(u, c), z, test)
        return residual, derivative(residual, z)

    places = list(combinations_with_replacement(range(len(u)), 2))

    def strain_of(field: Expr) -> Expr:
        return ufl.as_vector([ufl.sym(ufl.grad(field))[place] for place in places])

    strain = [ufl.variable(entry) for entry in strain_of(u)]
    inner = invariants(tensor := model.strain_tensor(dict(zip(places, strain, strict=True))))
    outer = [ufl.variable(invariant) for invariant in inner]
    lame_lambda, mu = model.moduli()
    parts: tuple[Expr, ...] = spectral_by_invariants(outer, lame_lambda, mu)
    damage, test, trial = ufl.variable(c), strain_of(v), strain_of(du)
    kept = 1 - (1 - model.residual_stiffness) * model.in_crack()
    factors = [model.degradation(damage), kept]
    if model.split is spectral_sliding:
        parts = with_sliding(
            parts[0], parts[1], outer[0], lame_lambda + 2 * mu / tensor.ufl_shape[0]
        )
        factors.append(kept * model.grip(damage))

    chain = [_derivatives(invariant, strain) for invariant in inner]
    stresses, moduli = zip(
        *(_chained(*_derivatives(part, outer), chain) for part in parts), strict=True
    )
    slopes = [expand_derivatives(ufl.diff(ufl.as_ufl(factor), damage)) for factor in factors]
    coupling = _weighted(slopes, stresses)
    residual = ufl.dot(_weighted(factors, stresses), test)
    jacobian = ufl.dot(_weighted(factors, moduli) * trial + coupling * dc, test)
    if drives_damage:
        driving = _weighted(slopes, parts)
        curvature = _weighted([ufl.diff(slope, damage) for slope in slopes], parts)
        residual += driving * w
        jacobian += (ufl.dot(coupling, trial) + curvature * dc) * w
    if model.crack_normal is not None:
        forces, stiffness = _derivatives(model.contact(tensor, model.crack_normal), strain)
        residual += ufl.dot(ufl.as_vector(forces), test)
        jacobian += ufl.dot(ufl.as_matrix(stiffness) * trial, test)
    return model.weight(c) * residual * measure(c), model.weight(c) * jacobian * measure(c)


def _weighted(factors: Sequence[Expr], terms: Sequence[Expr]) -> Expr:
    first, *others = (factor * term for factor, term in zip(factors, terms, strict=True))
    return sum(others, first)


_Derivatives = tuple[list[Expr], list[list[Expr]]]


def _derivatives(function: Expr, variables: Sequence[Expr]) -> _Derivatives:
    """The gradient, and the Hessian with one expression for each symmetric pair."""
    indices = range(len(variables))
    gradient = [expand_derivatives(ufl.diff(function, variable)) for variable in variables]
    lower = [
        [expand_derivatives(ufl.diff(gradient[i], variables[j])) for j in range(i + 1)]
        for i in indices
    ]
    return gradient, [[lower[max(i, j)][min(i, j)] for j in indices] for i in indices]


def _chained(
    gradient: list[Expr], hessian: list[list[Expr]], inner: list[_Derivatives]
) -> tuple[Expr, Expr]:
    """The chain rule, from a function's derivatives by the invariants and theirs by the strain."""
    slopes, curvatures = zip(*inner, strict=True)
    outer, indices = range(len(gradient)), range(len(slopes[0]))
    rates = [[sum(row[b] * slopes[b][j] for b in outer) for j in indices] for row in hessian]

    def second(i: int, j: int) -> Expr:
        return sum(slopes[a][i] * rates[a][j] + gradient[a] * curvatures[a][i][j] for a in outer)

    return (
        ufl.as_vector([sum(gradient[a] * slopes[a][i] for a in outer) for i in indices]),
        ufl.as_matrix([[second(max(i, j), min(i, j)) for j in indices] for i in indices]),
    )
