"""The sums of the squared positive and of the squared negative eigenvalues of a strain.

Eigenvalues cannot be differentiated where they meet, and every run starts there. But where
all have one sign, the sums are ε:ε and 0. Where the signs differ, one eigenvalue is alone on
its side of zero, so it is simple and smooth. The form compiler evaluates both sides of a
conditional, so each root and quotient is guarded by the condition of its branch.
"""

import ufl
from ufl import And, conditional
from ufl.classes import Zero
from ufl.core.expr import Expr

#: Squared strains below this count as zero: the Hessian divides by high powers of them.
_NEGLIGIBLE = 1e-60


def invariants(strain: Expr) -> tuple[Expr, ...]:
    """The trace and the deviator's invariants: one for a strain in a plane, or else two."""
    if strain.ufl_shape == (2, 2) or all(isinstance(strain[2, i], Zero) for i in range(3)):
        radius_squared = ((strain[0, 0] - strain[1, 1]) / 2) ** 2 + strain[0, 1] ** 2
        return strain[0, 0] + strain[1, 1], radius_squared
    trace = strain[0, 0] + strain[1, 1] + strain[2, 2]
    xx, yy, zz = (strain[i, i] - trace / 3 for i in range(3))
    xy, xz, yz = strain[0, 1], strain[0, 2], strain[1, 2]
    j2 = (xx**2 + yy**2 + zz**2) / 2 + xy**2 + xz**2 + yz**2
    return trace, j2, xx * yy * zz + 2 * xy * xz * yz - xx * yz**2 - yy * xz**2 - zz * xy**2


def lone_third_eigenvalue(strain: Expr) -> Expr | None:
    """Such as the hoop strain. With it, the other two come from the cheaper formula of a plane."""
    if strain.ufl_shape == (2, 2):
        return None
    are_zero = [isinstance(strain[2, i], Zero) for i in range(3)]
    return strain[2, 2] if are_zero == [True, True, False] else None


def squared_parts(trace: Expr, *others: Expr) -> tuple[Expr, Expr]:
    """From the `invariants`."""
    return _in_plane(trace / 2, *others) if len(others) == 1 else _in_space(trace / 3, *others)


def largest_principal(tensor: Expr) -> Expr:
    """The largest eigenvalue of a symmetric tensor, such as a stress. It is for output only."""
    trace, *others = invariants(tensor)
    if len(others) == 1:
        in_plane = trace / 2 + ufl.sqrt(others[0])
        return in_plane if tensor.ufl_shape == (2, 2) else ufl.max_value(in_plane, 0)
    scale = ufl.sqrt(4 * others[0] / 3)
    lode = 4 * others[1] / ufl.max_value(scale**3, 1e-300)
    return trace / 3 + scale * _largest_root(ufl.max_value(ufl.min_value(lode, 1), -1))


def _in_plane(mean: Expr, radius_squared: Expr) -> tuple[Expr, Expr]:
    is_mixed = radius_squared > mean**2 + _NEGLIGIBLE
    radius = ufl.sqrt(conditional(is_mixed, radius_squared, 1))
    total = 2 * (mean**2 + radius_squared)
    return (
        conditional(is_mixed, (mean + radius) ** 2, conditional(mean >= 0, total, 0)),
        conditional(is_mixed, (mean - radius) ** 2, conditional(mean >= 0, 0, total)),
    )


def _in_space(mean: Expr, j2: Expr, j3: Expr) -> tuple[Expr, Expr]:
    total = 3 * mean**2 + 2 * j2

    # The eigenvalues are mean + scale * t, for the three roots t of 4 t³ - 3 t = lode.
    is_spread = j2 > _NEGLIGIBLE + mean**2 / 2  # or else all have the sign of the mean
    scale = ufl.sqrt(4 * j2 / 3 + conditional(is_spread, 0, 1))
    lode = 4 * j3 / scale**3
    # The middle eigenvalue's sign tells which end is alone. Its t lies between -1/2 and 1/2.
    zero = -mean / scale
    is_above = ufl.Or(zero <= -0.5, And(zero < 0.5, 4 * zero**3 - 3 * zero >= lode))
    side = conditional(is_above, -1.0, 1.0)
    # At -1 the lone eigenvalue meets the middle one, so both are zero up to round-off.
    is_simple = And(is_spread, side * lode > -1 + 1e-13)
    lone = mean + side * scale * _largest_root(conditional(is_simple, side, 0) * lode)

    # Branches only choose constant factors. Choosing between terms bloats the Hessian's code.
    is_mixed = And(is_simple, side * lone > 0)
    rest_is_positive = conditional(conditional(is_mixed, -side, mean) >= 0, 1, 0)
    apart = conditional(is_mixed, side, 0) * lone**2
    return rest_is_positive * total + apart, (1 - rest_is_positive) * total - apart


def _largest_root(lode: Expr) -> Expr:
    """cos(acos(lode) / 3). It is smooth at 1, but acos is not, so there its tangent stands in."""
    is_far = conditional(lode > 1 - 1e-7, 0, 1)
    return is_far * ufl.cos(ufl.acos(is_far * lode) / 3) + (1 - is_far) * (8 + lode) / 9
