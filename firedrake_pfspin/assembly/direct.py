"""Assembly by calling Firedrake's compiled loops directly."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from firedrake import INC, Cofunction

from firedrake_pfspin._firedrake import CompiledLoop, compiled_loops
from firedrake_pfspin.assembly.compiling import compiling
from firedrake_pfspin.assembly.entries import Entries, MatrixAssembler, from_entries, owned
from firedrake_pfspin.assembly.replay import LocalSums

Parameters = dict[str, Any] | None
#: An energy is summed over this many cells at a time, so that its round-off does not grow.
_BATCH = 4096


def direct_scalar(form: ufl.Form, parameters: Parameters) -> Callable[[], float]:
    loops, comm = _loops(form, parameters), form.ufl_domains()[0].comm
    batches = [(loop, start) for loop in loops for start in range(0, loop.count, _BATCH)]

    def assemble() -> float:
        for loop in loops:
            loop.update_halos()
        sums = np.zeros(len(batches))
        first = sums.ctypes.data
        for index, (loop, start) in enumerate(batches):
            loop.run(first + index * sums.itemsize, start, start + _BATCH)
        return comm.allreduce(float(sums.sum()))

    return assemble


def direct_vector(form: ufl.Form, parameters: Parameters) -> Callable[[], np.ndarray]:
    space, loops = form.arguments()[0].function_space(), _loops(form, parameters)
    result = Cofunction(space.dual()).dat
    size, with_halo = space.dof_dset.layout_vec.getLocalSize(), result.data_ro_with_halos.size

    def assemble() -> np.ndarray:
        values = np.zeros(with_halo)
        for loop in loops:
            loop.update_halos()
            loop.run(values.ctypes.data)
        if space.comm.size > 1:
            result.data_wo_with_halos.reshape(-1)[:] = values
            result.local_to_global_begin(INC)
            result.local_to_global_end(INC)
            return result.data_ro.reshape(-1)[:size].copy()
        return values[:size]

    return assemble


def direct_matrix(form: ufl.Form, parameters: Parameters) -> MatrixAssembler:
    test, trial = (argument.function_space().dof_dset for argument in form.arguments())
    # A field that lives in a subdomain has rows that no element touches. They need a diagonal too.
    diagonal = owned(test.layout_vec)
    if test.layout_vec.getSize() != trial.layout_vec.getSize():
        diagonal = diagonal[:0]
    height, width = shape = test.cdim, trial.cdim
    sums = LocalSums(_loops(form, parameters), shape, test.comm, padding=len(diagonal))

    def entries() -> Entries:
        # A number is negative where `restrict` has removed the unknown.
        rows = test.lgmap.indices.reshape(-1, height)[sums.rows]
        columns = trial.lgmap.indices.reshape(-1, width)[sums.columns]
        return Entries(
            np.append(np.repeat(rows, width), diagonal),
            np.append(np.tile(columns, height), diagonal),
            sums.compute,
        )

    return from_entries(entries, test.layout_vec, trial.layout_vec)


def _loops(form: ufl.Form, parameters: Parameters) -> list[CompiledLoop]:
    return compiled_loops(form, parameters, lambda: compiling(form.ufl_domains()[0].comm))
