"""The J-integral, as the energy that is released when the material around a tip moves on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from firedrake import DirichletBC, Function, SpatialCoordinate, derivative

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.material import require_between
from firedrake_pfspin.fracture.staying_fields import change_by_staying, staying_fields


def j_integral(
    energy: ufl.Form,
    direction: int | Sequence[float],
    boundary: Any = None,
    *,
    around: Sequence[float] | None = None,
    radius: float | None = None,
    moving: Sequence[Function] | None = None,
) -> ufl.Form:
    r"""The form of J, for any model: ``assemble(j_integral(elastic_energy, 0, (1, 2, 3, 4)))``.

    `energy` is the stored one, less the work of any loads inside the contour. `direction` is that
    in which the crack grows: 0, 1 or 2 for an axis, or a vector.

    The contour is the `boundary`, given as to a ``DirichletBC``. Or it is the ring between half the
    `radius` and the `radius`, `around` a point; in 3D, two coordinates mean a line along z.

    It is the domain form :math:`\int \sigma : (\nabla u \nabla \theta) - W \, \nabla \cdot
    \theta \, dx`, where θ is the direction inside the contour, and falls to zero across it. In 3D
    and in axisymmetry, that is J summed along the crack's front.

    The displacement and the phase field move on with the tip, and are found from the energy. Other
    Functions, such as a modulus or a temperature, stay where they are. To decide that yourself,
    list the Functions that are `moving`.
    """
    if not (isinstance(energy, ufl.Form) and not energy.arguments()):
        raise InputError("energy must be a form without arguments, such as psi * dx.")
    if (boundary is None) == (around is None) or (around is None) != (radius is None):
        raise InputError("J needs either a boundary, or a point to go around and a radius.")
    mesh = energy.ufl_domains()[0]
    shift = Function(space := mesh.coordinates.function_space())
    shift.dat.data[:] = _unit_vector(direction, mesh.geometric_dimension)
    if around is None:
        DirichletBC(space, 0, boundary).apply(shift)
    else:
        shift.dat.data[:] *= _within(mesh.coordinates.dat.data_ro, around, radius)[:, None]
    lengths = np.linalg.norm(shift.dat.data_ro, axis=1)
    counts = (np.count_nonzero(side) for side in (lengths > 1 - 1e-9, lengths == 0))
    if not all(map(mesh.comm.allreduce, counts)):
        raise InputError("The contour of J must have nodes of the mesh on both of its sides.")
    change = derivative(-energy, SpatialCoordinate(mesh), shift)
    for field in staying_fields(energy, moving):
        change += change_by_staying(-energy, field, shift)
    return change


def _unit_vector(direction: Any, dimension: int) -> np.ndarray:
    is_axis = np.ndim(direction) == 0 and direction in range(dimension)
    vector = np.eye(dimension)[int(direction)] if is_axis else np.asarray(direction)
    if vector.shape != (dimension,) or not 0 < np.linalg.norm(vector) < np.inf:
        raise InputError(
            f"A direction is a number from 0 to {dimension - 1} or a vector of {dimension} "
            f"numbers, not {direction!r}."
        )
    return vector / np.linalg.norm(vector)


def _within(points: np.ndarray, centre: Sequence[float], radius: Any) -> np.ndarray:
    require_between("radius", radius, 0.0)
    if np.shape(centre) not in ((2,), points.shape[1:]):
        raise InputError(f"The point of J needs {points.shape[1]} coordinates, not {centre!r}.")
    distances = np.linalg.norm(points[:, : len(centre)] - centre, axis=1)
    return np.clip(2 - 2 * distances / float(radius), 0, 1)
