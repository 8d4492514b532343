"""Assembly by our own loops around Firedrake's kernels."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import ufl

from firedrake_pfspin._backend.data import count_nodes, layout_of
from firedrake_pfspin._backend.loops import integrals_of, sum_at_owners
from firedrake_pfspin.assembly.compiling import compiling
from firedrake_pfspin.assembly.entries import MatrixAssembler
from firedrake_pfspin.assembly.loops import Loop
from firedrake_pfspin.assembly.sparse_sums import SparseSums

Parameters = dict[str, Any] | None
#: An energy has this many partial sums, so that its round-off does not grow with the mesh.
_PARTIAL_SUMS = 1024


class VectorAssembler(Protocol):
    def __call__(self, where: np.ndarray | None = None) -> np.ndarray:
        """A new array of this rank's entries. With a mask of the nodes, in which those of the halo
        are true, only their entries need be right."""


def direct_scalar(form: ufl.Form, parameters: Parameters) -> Callable[[], float]:
    loops, comm = _loops(form, parameters), form.ufl_domains()[0].comm
    for loop in loops:
        loop.add_at(np.arange(len(loop.entities)) % _PARTIAL_SUMS, _PARTIAL_SUMS)
    return lambda: comm.allreduce(float(_sums(loops, _PARTIAL_SUMS, 1).sum()))


def direct_vector(form: ufl.Form, parameters: Parameters) -> VectorAssembler:
    space, loops = form.arguments()[0].function_space(), _loops(form, parameters)
    width, size = space.block_size, layout_of(space).getLocalSize()
    with_halo, add_halo = count_nodes(space, with_halo=True) * width, sum_at_owners(space)
    for loop in loops:
        loop.add_at(loop.nodes(0) * width, with_halo)

    def assemble(where: np.ndarray | None = None) -> np.ndarray:
        values = _sums(loops, with_halo, width, None if where is None else (0, where))
        add_halo(values)
        return values[:size]

    return assemble


def direct_matrix(form: ufl.Form, parameters: Parameters) -> MatrixAssembler:
    test, trial = (argument.function_space() for argument in form.arguments())
    sums = SparseSums(_loops(form, parameters), test, trial)
    return MatrixAssembler(
        sums.matrix, sums.assemble, sums.entries, sums.values, sums.assemble_where
    )


def _sums(
    loops: list[Loop], size: int, spare: int, only: tuple[int, np.ndarray] | None = None
) -> np.ndarray:
    sums = np.zeros(size + spare)
    for loop in loops:
        loop.run(sums, only)
    return sums[:size]


def _loops(form: ufl.Form, parameters: Parameters) -> list[Loop]:
    comm, arguments = form.ufl_domains()[0].comm, form.arguments()
    width = arguments[-1].function_space().block_size if arguments else 1
    integrals = integrals_of(form, parameters, compiling(comm))
    return [Loop(integral, width, comm) for integral in integrals]
