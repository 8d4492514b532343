"""The quadrature that all terms of a model share."""

import ufl
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr


def quadrature_degree(c: Expr) -> int:
    """Set, because UFL's estimate for a split is far too high."""
    return 2 * max(_least_degree(field.ufl_element()) for field in extract_coefficients(c))


def _least_degree(element: ufl.AbstractFiniteElement) -> int:
    """One number, such as a fluid's pressure, does not count."""
    parts = (part for part in element.sub_elements or [element] if part.family() != "Real")
    return min((part.embedded_subdegree for part in parts), default=0)


def measure(c: Expr) -> ufl.Measure:
    return ufl.dx(degree=quadrature_degree(c))
