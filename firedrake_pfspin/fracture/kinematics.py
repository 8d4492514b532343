"""What a strain needs to know of its mesh: a surface's tangents, a section's radius, the degree."""

import math
from collections.abc import Mapping
from typing import Any

import ufl
from mpi4py import MPI
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from firedrake_pfspin.errors import InputError


def mesh_of(field: Expr) -> Any:
    """None for a number."""
    return next(iter(ufl.domain.extract_domains(ufl.as_ufl(field))), None)


def tangents_of(u: Expr) -> tuple[Expr, Expr] | None:
    """Two orthonormal ones, if the mesh is a surface in space. It then acts as a membrane."""
    mesh = mesh_of(u)
    if mesh.topological_dimension == mesh.geometric_dimension:
        return None
    if mesh.topological_dimension != 2:
        raise InputError("A fracture model needs a solid or a surface, and this mesh is a curve.")
    first, second = (ufl.Jacobian(mesh)[:, i] for i in range(2))
    first /= ufl.sqrt(ufl.dot(first, first))
    second -= ufl.dot(second, first) * first
    return first, second / ufl.sqrt(ufl.dot(second, second))


def radius_of(mesh: ufl.Mesh) -> Expr:
    radii = mesh.coordinates.dat.data_ro[:, 0]
    least = mesh.comm.allreduce(radii.min(initial=math.inf), MPI.MIN)
    require_radii(least, mesh.comm.allreduce(radii.max(initial=-math.inf), MPI.MAX))
    return ufl.SpatialCoordinate(mesh)[0]


def require_radii(least: float, largest: float) -> None:
    if least < -1e-6 * (largest - least):
        raise InputError(
            f"In axisymmetry x is the radius, which cannot be negative, but the mesh reaches "
            f"x = {least:g}. Mesh the half on the right of the y axis."
        )


def symmetric(upper: Mapping[tuple[int, int], Expr], size: int) -> Expr:
    indices = range(size)
    return ufl.as_matrix([[upper.get((min(i, j), max(i, j)), 0) for j in indices] for i in indices])


def is_linear(u: Expr) -> bool:
    """Whether the displacement is made of Functions of the degree 1."""
    elements = [field.ufl_element() for field in extract_coefficients(u) if field.ufl_shape]
    parts = [part for each in elements for part in each.sub_elements or [each]]
    vectors = [part for part in parts if part.reference_value_shape] or parts
    return bool(vectors) and all(part.embedded_subdegree == 1 for part in vectors)
