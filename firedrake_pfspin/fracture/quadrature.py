"""The quadrature that all terms of a model share."""

import ufl
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr


def quadrature_degree(c: Expr) -> int:
    """Set, because UFL's estimate for a split is far too high."""
    return 2 * max(field.ufl_element().embedded_subdegree for field in extract_coefficients(c))


def measure(c: Expr) -> ufl.Measure:
    return ufl.dx(degree=quadrature_degree(c))
