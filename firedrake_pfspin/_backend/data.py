"""The data of Functions and meshes, and the nodes of spaces."""

from collections.abc import Callable, Iterable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from firedrake import Function
from firedrake.mesh import plex_from_cell_list as plex_from_cell_list
from firedrake.petsc import PETSc


def _pyop2(name: str) -> Any:
    """Looked up on use, so that the package can be imported with a Firedrake that has no PyOP2."""
    return getattr(import_module("pyop2.op2"), name)


def sharing_data(kind: type, space: Any, parts: Iterable[Any]) -> Any:
    """A Function or a Cofunction on a mixed space, made of these."""
    return kind(space, val=_pyop2("MixedDat")([part.dat for part in parts]))


def component_of(function: Function) -> tuple[int, ...]:
    """Its index, if it is a component of another."""
    return () if whole_data(function.dat) is function.dat else function.dat.index


def root_of(mesh: Any) -> Any:
    """The mesh that this one was cut from, if it is a Submesh, and else itself."""
    return mesh if mesh.submesh_parent is None else root_of(mesh.submesh_parent)


def overlap_of(mesh: Any) -> dict[str, Any]:
    """The ``distribution_parameters`` that give another mesh the same halo."""
    return {"overlap_type": mesh._distribution_parameters["overlap_type"]}


def point_locators(mesh: Any) -> dict[Any, Any]:
    """The compiled code that finds points in a mesh. It would do for any mesh of such cells."""
    return vars(mesh).setdefault("_c_locator_cache", {})


def whole_data(data: Any) -> Any:
    """The data of the vector field, if this is a view of one component."""
    return getattr(data, "_parent", data)


def values_with_halos(function: Function) -> np.ndarray:
    """Also of a component, whose halo PyOP2 cannot update. This is collective."""
    return whole_data(function.dat).data_ro_with_halos[(slice(None), *component_of(function))]


class NodalBasis(NamedTuple):
    """On the reference cell. A quadrature space has no values between its points."""

    points: np.ndarray
    values_at: Callable[[np.ndarray], np.ndarray] | None


def nodal_basis(space: Any) -> NodalBasis | None:
    """That of each component, if the nodes are points and a finer mesh's space holds this one."""
    family, element = space.ufl_element().family(), space.finat_element
    if family not in ("Lagrange", "Discontinuous Lagrange", "Quadrature"):
        return None
    scalar = getattr(element, "base_element", element).fiat_equivalent
    weights = [node.get_point_dict() for node in scalar.dual_basis()]
    if scalar.get_reference_complex().is_macrocell() or any(
        [*each.values()] != [[(1, ())]] for each in weights
    ):
        return None
    points = np.array([point for each in weights for point in each])

    def values_at(places: np.ndarray) -> np.ndarray:
        return scalar.tabulate(0, places)[(0,) * points.shape[1]].T

    return NodalBasis(points, None if family == "Quadrature" else values_at)


def overwrite(holder: Any, values: np.ndarray) -> None:
    """Set this rank's values of a Function or a Constant."""
    holder.dat.data_wo[...] = values
    # PyOP2 cannot update the halo of a component, so a form that has one needs it kept valid.
    if isinstance(holder, Function):
        values_with_halos(holder)


def layout_of(space: Any) -> PETSc.Vec:
    """A vector with the space's sizes on each rank."""
    return space.dof_dset.layout_vec


def count_nodes(space: Any, with_halo: bool = False) -> int:
    """On this rank."""
    return space.dof_dset.total_size if with_halo else space.dof_dset.size


def global_nodes(space: Any) -> np.ndarray:
    """The number among all ranks of each of this rank's nodes, with those of its halo."""
    return space.dof_dset.lgmap.block_indices


def count_cells(mesh: Any) -> int:
    """Those that this rank owns, which come before its halo."""
    return mesh.cell_set.size
