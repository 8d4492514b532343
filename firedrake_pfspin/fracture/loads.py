"""Pressures, pins and platens, as forms to add to an energy."""

from collections.abc import Sequence

import numpy as np
import ufl
from firedrake import Constant, Function, FunctionSpace, TestFunction, TrialFunction, assemble
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from ufl.core.expr import Expr

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.material import Scalar, require_between
from firedrake_pfspin.fracture.quadrature import measure

#: A pin or a platen is this many times as stiff as the material around it.
_RIGIDITY = 1e3


def pressure_work(pressure: Scalar, u: Expr, boundary: ufl.Measure) -> ufl.Form:
    """The work of a pressure that pushes on a boundary, such as ``ds(3)``."""
    return -pressure * ufl.dot(ufl.FacetNormal(_mesh_of(u, boundary)), u) * boundary


def crack_pressure_work(
    pressure: Scalar, u: Expr, degradation: Expr, region: ufl.Measure | None = None
) -> ufl.Form:
    r"""The work of a fluid in the cracks, :math:`\int p \, (1 - g) \, \nabla \cdot u \, dx`.

    `degradation` is g(c), such as ``(1 - c)**2``. With that weight the damaged rim of a crack has
    the stress -p, as the face of a sharp one has, and a rigid motion does no work. Where a crack
    meets the boundary its mouth is sealed: what broken cells push out there is no volume.
    """
    over, mesh = region or measure(degradation), ufl.domain.extract_unique_domain(u)
    share, is_within = 1 - degradation, 1
    if over.subdomain_id() != "everywhere":
        is_within = Function(cells := FunctionSpace(mesh, "DG", 0))
        is_within.dat.data[:] = assemble(TestFunction(cells) * over).dat.data_ro > 0
    sides = (ufl.ds_v, ufl.ds_t, ufl.ds_b) if mesh.extruded else (ufl.ds,)
    outflow = is_within * pressure * share * ufl.dot(u, ufl.FacetNormal(mesh))
    mouths = sum(outflow * side(metadata=over.metadata()) for side in sides)
    return pressure * share * ufl.div(u) * over - mouths


def crack_volume_work(
    volume: Scalar, pressure: Expr, u: Expr, degradation: Expr, region: ufl.Measure | None = None
) -> ufl.Form:
    """As `crack_pressure_work`, where the cracks hold this `volume` of an incompressible fluid.

    The `pressure` is an unknown in the Real space, and the multiplier of that constraint.
    """
    over = (region or measure(degradation)).reconstruct(domain=ufl.domain.extract_unique_domain(u))
    filling = volume / Constant(assemble(Constant(1.0) * over))
    return crack_pressure_work(pressure, u, degradation, over) - pressure * filling * over


class Platen:
    """A connected `boundary`, such as ``ds(3)``, that moves as one and does not turn.

    `force` has the total force for each direction, or None where the boundary is left as it is.
    `modulus` is that of the material, roughly, and `weight` is the model's, if it has one. Subtract
    `work` from your energy.
    """

    def __init__(
        self,
        u: Expr,
        boundary: ufl.Measure,
        force: Sequence[Scalar | None],
        modulus: Scalar,
        weight: Scalar = 1,
    ) -> None:
        mesh, dimension = _mesh_of(u, boundary), len(u)
        pushed = {i: value for i, value in enumerate(force) if value is not None}
        if len(force) != dimension or not pushed:
            raise InputError(f"A platen's force needs {dimension} entries, not all of them None.")
        require_between("modulus", modulus, 0.0)
        over = boundary(domain=mesh, metadata=boundary.metadata() or measure(u).metadata())
        _require_connected(mesh, over)
        extent, area = (assemble(Constant(1.0) * each * over) for each in (1, weight))

        # An unknown for the platen's travel would change the user's space. So a penalty acts on
        # the slope along the boundary, and it then does not matter where the force is put.
        normal = ufl.FacetNormal(mesh)
        slopes = [ufl.grad(u[i]) - ufl.dot(ufl.grad(u[i]), normal) * normal for i in pushed]
        stiffness = Constant(_RIGIDITY * extent ** (1 / (dimension - 1))) * modulus * weight
        #: The penalty alone, as a form.
        self.energy: ufl.Form = stiffness / 2 * sum(ufl.dot(s, s) for s in slopes) * over
        power = sum(value * u[i] for i, value in pushed.items())
        #: The force's work less the penalty, as a form.
        self.work: ufl.Form = weight / Constant(area) * power * over - self.energy


def _require_connected(mesh: ufl.Mesh, boundary: ufl.Measure) -> None:
    space = FunctionSpace(mesh, "CG", 1)
    matrix = assemble(TestFunction(space) * TrialFunction(space) * boundary).petscmat
    starts, columns, values = matrix.getValuesCSR()
    rows = np.repeat(np.arange(*matrix.getOwnershipRange()), np.diff(starts))
    is_linked = values > 1e-9 * values.max(initial=0)
    links = np.hstack(mesh.comm.allgather(np.array([rows[is_linked], columns[is_linked]])))
    nodes, pairs = np.unique(links, return_inverse=True)
    graph = sparse.coo_array((np.ones(links.shape[1]), pairs.reshape(2, -1)), (len(nodes),) * 2)
    if (count := connected_components(graph, directed=False)[0]) != 1:
        raise InputError(
            f"A platen's boundary must be one piece, and this one has {count}. Give each piece a "
            "force of its own."
        )


class Pin:
    """A hole that follows a rigid pin, and is free to turn about it. Add `energy` to yours.

    `hole` is its boundary, such as ``ds(5)``, and `centre` is a point of the pin's `axis`.
    `displacement` has a number, a Constant or an expression for each direction, or None where the
    pin may slide. `modulus` is that of the material around the hole, roughly. Turns are small.
    """

    def __init__(
        self,
        u: Expr,
        hole: ufl.Measure,
        centre: Sequence[float] | np.ndarray,
        displacement: Sequence[Scalar | None],
        modulus: Scalar,
        axis: Sequence[float] | np.ndarray = (0, 0, 1),
    ) -> None:
        mesh, dimension = _mesh_of(u, hole), len(u)
        if not len(centre) == len(displacement) == dimension:
            raise InputError(f"A pin's centre and displacement need {dimension} entries each.")
        require_between("modulus", modulus, 0.0)
        held = [i for i, value in enumerate(displacement) if value is not None]
        across = across_axis(axis, held)[:dimension, :dimension]
        arm = ufl.dot(Constant(across), ufl.SpatialCoordinate(mesh) - Constant(centre))

        # An unknown for the angle would change the user's space. So each facet is kept rigid by a
        # penalty, and its rigid motion, continued to the axis, has to be the pin's.
        stretch, turn = _facet_motion(u, ufl.FacetNormal(mesh), arm)
        gaps = {i: displacement[i] - u[i] + turn[i] for i in held}

        squared_radius = ufl.dot(arm, arm)
        stiffness = _RIGIDITY * modulus / ufl.sqrt(squared_radius)
        misfit = sum(gap**2 for gap in gaps.values()) + squared_radius * stretch
        over = hole if hole.metadata() else hole(metadata=measure(u).metadata())
        #: The penalty, as a form.
        self.energy: ufl.Form = stiffness / 2 * misfit * over
        self._forces = {i: stiffness * gap * over for i, gap in gaps.items()}

    def force(self, direction: int) -> ufl.Form:
        """The form of the force that the pin puts on the body, in a direction that it holds."""
        if direction not in self._forces:
            raise InputError(f"The pin holds the directions {[*self._forces]}, not {direction!r}.")
        return self._forces[direction]


def _facet_motion(u: Expr, normal: Expr, arm: Expr) -> tuple[Expr, Expr]:
    """A facet's squared strain, and how far its rotation moves the end of `arm`."""
    if len(u) == 2:  # the same as below, but it compiles much faster
        slope = [u[i].dx(1) * normal[0] - u[i].dx(0) * normal[1] for i in range(2)]
        stretch = slope[1] * normal[0] - slope[0] * normal[1]
        angle = -slope[0] * normal[0] - slope[1] * normal[1]
        return stretch**2, ufl.as_vector([-angle * arm[1], angle * arm[0]])
    tangential = ufl.Identity(3) - ufl.outer(normal, normal)
    gradient = ufl.grad(u) * tangential
    strain = ufl.sym(tangential * gradient)
    return ufl.inner(strain, strain), (gradient - ufl.outer(gradient.T * normal, normal)) * arm


def across_axis(axis: Sequence[float] | np.ndarray, held: Sequence[int]) -> np.ndarray:
    """The projection onto a pin's cross-section, in which it must hold a direction."""
    if np.shape(axis) != (3,) or not np.linalg.norm(axis) > 0:
        raise InputError(f"A pin's axis must be a direction of three numbers, not {axis!r}.")
    across = np.eye(3) - np.outer(axis, axis) / np.dot(axis, axis)
    if not any(across[i, i] > 0.01 for i in held):
        raise InputError("A pin must hold a direction across its axis.")
    return across


def _mesh_of(u: Expr, boundary: ufl.Measure) -> ufl.Mesh:
    if not (isinstance(boundary, ufl.Measure) and boundary.integral_type().startswith("exterior")):
        raise InputError(f"The boundary must be a measure such as ds(3), not {boundary!r}.")
    return ufl.domain.extract_unique_domain(u)
