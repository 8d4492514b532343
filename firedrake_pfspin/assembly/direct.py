"""Assembly by our own loops around Firedrake's kernels."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from firedrake import INC, Cofunction

from firedrake_pfspin._firedrake import integrals_of
from firedrake_pfspin.assembly.compiling import compiling
from firedrake_pfspin.assembly.entries import MatrixAssembler
from firedrake_pfspin.assembly.loops import Loop
from firedrake_pfspin.assembly.sparse_sums import SparseSums

Parameters = dict[str, Any] | None
#: An energy has this many partial sums, so that its round-off does not grow with the mesh.
_PARTIAL_SUMS = 1024


def direct_scalar(form: ufl.Form, parameters: Parameters) -> Callable[[], float]:
    loops, comm = _loops(form, parameters), form.ufl_domains()[0].comm
    for loop in loops:
        loop.add_at(np.arange(len(loop.entities)) % _PARTIAL_SUMS, _PARTIAL_SUMS)
    return lambda: comm.allreduce(float(_sums(loops, _PARTIAL_SUMS, 1).sum()))


def direct_vector(form: ufl.Form, parameters: Parameters) -> Callable[[], np.ndarray]:
    space, loops = form.arguments()[0].function_space(), _loops(form, parameters)
    result, width = Cofunction(space.dual()).dat, space.block_size
    size, with_halo = space.dof_dset.layout_vec.getLocalSize(), result.data_ro_with_halos.size
    for loop in loops:
        loop.add_at(loop.nodes(0) * width, with_halo)

    def assemble() -> np.ndarray:
        values = _sums(loops, with_halo, width)
        if space.comm.size > 1:
            result.data_wo_with_halos.reshape(-1)[:] = values
            result.local_to_global_begin(INC)
            result.local_to_global_end(INC)
            return result.data_ro.reshape(-1)[:size].copy()
        return values[:size]

    return assemble


def direct_matrix(form: ufl.Form, parameters: Parameters) -> MatrixAssembler:
    test, trial = (argument.function_space().dof_dset for argument in form.arguments())
    sums = SparseSums(_loops(form, parameters), test, trial)
    return MatrixAssembler(
        sums.matrix, sums.assemble, sums.entries, sums.values, sums.assemble_where
    )


def _sums(loops: list[Loop], size: int, spare: int) -> np.ndarray:
    sums = np.zeros(size + spare)
    for loop in loops:
        loop.run(sums)
    return sums[:size]


def _loops(form: ufl.Form, parameters: Parameters) -> list[Loop]:
    comm, arguments = form.ufl_domains()[0].comm, form.arguments()
    width = arguments[-1].function_space().block_size if arguments else 1
    integrals = integrals_of(form, parameters, compiling(comm))
    return [Loop(integral, width, comm) for integral in integrals]
