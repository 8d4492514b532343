"""Firedrake's kernels, with what its loops would give them, for loops of our own.

Names that only make assembly faster are imported where they are used, so that the solvers
survive their loss.
"""

import ctypes
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np
import petsctools
import ufl
from firedrake import Function, interpolate
from mpi4py import MPI

from firedrake_pfspin._backend.data import whole_data
from firedrake_pfspin._backend.forms import new_assembler


def compile_library(source: str, comm: MPI.Comm, package: str | None = None) -> ctypes.CDLL:
    """Compile C code as Firedrake does its kernels: against PETSc, and perhaps a package of it."""
    from pyop2.compilation import load

    variables = petsctools.get_petscvariables()
    includes, libraries = (
        variables.get(f"{package}_{part}", "").split() for part in ("INCLUDE", "LIB")
    )
    includes += petsctools.get_petsc_dirs(prefix="-I", subdir="include")
    for prefix in ("-L", "-Wl,-rpath,"):
        libraries += petsctools.get_petsc_dirs(prefix=prefix, subdir="lib")
    return load(source, "c", tuple(includes), (*libraries, "-lpetsc", "-lm"), comm=comm)


class KernelInput(NamedTuple):
    """A Function's or a Constant's data, or labels such as the number of a facet in its cell."""

    #: Flat, from the first one that the kernel reads. They are the holder's own, with its halo.
    values: np.ndarray
    #: Those of each cell or facet. A Constant has none.
    nodes: np.ndarray | None
    #: The nodes of an entity, the values that are read at each, and all that each has.
    layout: tuple[int, int, int]

    @property
    def is_label(self) -> bool:
        return self.values.dtype.kind in "iu"

    def per_entity(self, entities: np.ndarray) -> np.ndarray:
        arity, count, _ = self.layout
        nodes = entities if self.nodes is None else self.nodes[entities]
        return self.values.reshape(-1, count)[nodes].reshape(-1, arity * count)


class Integral:
    """What Firedrake's loop over one integral would be given, or that of an interpolation."""

    def __init__(self, local: Any, entities: Any, maps: list[Any], given: list[Any]) -> None:
        from pyop2 import op2

        self.kernel, self.kernel_key = local.code.default_entrypoint, local.cache_key
        #: The cells or facets that this rank owns.
        self.entities: np.ndarray = (
            entities.owned_indices if isinstance(entities, op2.Subset) else np.arange(entities.size)
        )
        self.argument_nodes = [nodes.values_with_halo for nodes in maps]
        self.inputs = [_kernel_input(each.data, getattr(each, "map_", None)) for each in given]
        self._holders = [whole_data(each.data) for each in given]
        fields = (holder for holder in self._holders if isinstance(holder, op2.Dat))
        self._shared = list(fields) if entities.comm.size > 1 else []

    def update_halos(self) -> None:
        for field in self._shared:
            if not field.halo_valid:
                field.data_ro_with_halos  # noqa: B018


def _kernel_input(data: Any, nodes: Any) -> KernelInput:
    whole = whole_data(data)
    first = 0 if whole is data else np.ravel_multi_index(data.index, whole.dim)
    layout = 1 if nodes is None else nodes.arity, int(data.cdim), int(whole.cdim)
    values = whole._data.reshape(-1)[first:]
    return KernelInput(values, None if nodes is None else nodes.values_with_halo, layout)


def integrals_of(
    form: ufl.Form, parameters: dict[str, Any] | None, compiling: AbstractContextManager[None]
) -> list[Integral]:
    """`compiling` surrounds the step that may compile, and nothing that grows with the mesh."""
    from firedrake.assemble import ParloopBuilder

    assembler = new_assembler(form, parameters)
    with compiling:
        kernels = assembler.local_kernels
    builders = (
        ParloopBuilder(assembler._form, (), kernel, subdomain, others, diagonal=False)
        for kernel, subdomain in kernels
        for others in [assembler.all_integer_subdomain_ids[kernel.indices][0]]
    )
    return [
        Integral(
            builder._kinfo.kernel,
            builder._iterset,
            [builder._get_map(space) for space in builder._indexed_function_spaces],
            [builder._as_parloop_arg(each) for each in builder._kinfo.arguments[1:]],
        )
        for builder in builders
    ]


def interpolation_loop(expression: Any, target: Function) -> Integral:
    from firedrake.interpolation import _build_interpolation_callables
    from pyop2 import op2

    symbolic = interpolate(expression, target.function_space())
    (loop,) = _build_interpolation_callables(symbolic, target.dat, op2.WRITE)
    output, *given = loop.arguments
    return Integral(loop.local_kernel, loop.iterset, [output.map_], given)


def sum_at_owners(space: Any) -> Callable[[np.ndarray], None]:
    """In an array of this space's values, the function adds the halo's to their owners'."""
    from firedrake.halo import _get_mtype

    if space.comm.size == 1:
        return lambda values: None
    forest, (unit, _) = space.dof_dset.halo.sf, _get_mtype(space.make_dat())

    def add(values: np.ndarray) -> None:
        forest.reduceBegin(unit, values, values, MPI.SUM)
        forest.reduceEnd(unit, values, values, MPI.SUM)

    return add
