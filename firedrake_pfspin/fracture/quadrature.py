"""The quadrature that all terms of a model share."""

import ufl
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr


def degrees_of(*fields: Expr) -> list[int]:
    """Of all parts of the Functions in them. One number, such as a fluid's pressure, has none."""
    elements = (whole.ufl_element() for field in fields for whole in extract_coefficients(field))
    parts = (part for element in elements for part in element.sub_elements or [element])
    return [part.embedded_subdegree for part in parts if part.family() != "Real"] or [0]


def quadrature_degree(*fields: Expr) -> int:
    """Set, because UFL's estimate for a split is far too high."""
    return 2 * max(degrees_of(*fields))


def measure(*fields: Expr) -> ufl.Measure:
    return ufl.dx(degree=quadrature_degree(*fields))
