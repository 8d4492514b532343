"""Assembly through a precomputed scatter.

Firedrake's kernels write their element tensors to an array, which the scatter then sums.
Firedrake's own loop searches the sparse row for every entry that it inserts, at several times
the cost of a low-order kernel.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ufl
from firedrake import INC, Cofunction
from firedrake.petsc import PETSc

from firedrake_pfspin._firedrake import element_kernels

Parameters = dict[str, Any] | None


class MatrixAssembler(NamedTuple):
    matrix: PETSc.Mat
    assemble: Callable[[], None]


def scalar_by_scatter(form: ufl.Form, parameters: Parameters) -> Callable[[], float]:
    tensors, comm = _ElementTensors(form, parameters), form.ufl_domains()[0].comm
    return lambda: comm.allreduce(float(tensors.compute().sum()))


def vector_by_scatter(form: ufl.Form, parameters: Parameters) -> Callable[[], np.ndarray]:
    space = form.arguments()[0].function_space()
    result, tensors = Cofunction(space.dual()), _ElementTensors(form, parameters)
    entries = np.concatenate([rows.ravel() for (rows,) in tensors.local_dofs()]).astype(np.intp)
    owned, with_halo = space.dof_dset.layout_vec.getLocalSize(), result.dat.data_ro_with_halos.size

    def assemble() -> np.ndarray:
        values = np.bincount(entries, tensors.compute(), with_halo)
        if space.comm.size > 1:
            result.dat.data_wo_with_halos.reshape(-1)[:] = values
            result.dat.local_to_global_begin(INC)
            result.dat.local_to_global_end(INC)
            return result.dat.data_ro.reshape(-1)[:owned].copy()
        return values[:owned]

    return assemble


def matrix_by_scatter(form: ufl.Form, parameters: Parameters) -> MatrixAssembler:
    test, trial = (argument.function_space().dof_dset for argument in form.arguments())
    # A field that lives in a subdomain has rows that no element touches. They need a diagonal too.
    diagonal = np.arange(*test.layout_vec.getOwnershipRange(), dtype=PETSc.IntType)
    if test.layout_vec.getSize() != trial.layout_vec.getSize():
        diagonal = diagonal[:0]
    tensors = _ElementTensors(form, parameters, trailing_zeros=len(diagonal))
    # A number is negative where `restrict` has removed the unknown, and PETSc skips it.
    pairs = [(test.lgmap.indices[r], trial.lgmap.indices[c]) for r, c in tensors.local_dofs()]
    pairs.append((diagonal[:, None], diagonal[:, None]))
    matrix = PETSc.Mat().create(test.comm)
    sizes = test.layout_vec.getSizes(), trial.layout_vec.getSizes()
    matrix.setSizes(sizes, bsize=(test.cdim, trial.cdim))
    matrix.setType(PETSc.Mat.Type.AIJ)
    matrix.setPreallocationCOO(
        np.concatenate([np.repeat(rows, cols.shape[1], axis=1).ravel() for rows, cols in pairs]),
        np.concatenate([np.tile(cols, rows.shape[1]).ravel() for rows, cols in pairs]),
    )
    matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
    return MatrixAssembler(
        matrix, lambda: matrix.setValuesCOO(tensors.compute(), PETSc.InsertMode.INSERT)
    )


class _ElementTensors:
    """The element tensors of all integrals of a form, one after the other in a flat array."""

    def __init__(self, form: ufl.Form, parameters: Parameters, trailing_zeros: int = 0) -> None:
        self._kernels = element_kernels(form, parameters)
        self._widths = [argument.function_space().block_size for argument in form.arguments()]
        shapes = [
            (kernel.count, math.prod(self._widths) * math.prod(n.shape[1] for n in kernel.nodes))
            for kernel in self._kernels
        ]
        ends = np.cumsum([math.prod(shape) for shape in shapes], dtype=int)
        self._values = np.zeros(ends.max(initial=0) + trailing_zeros)
        parts = zip(self._kernels, np.split(self._values, ends), shapes, strict=False)
        self._loops = [kernel.writing_to(part.reshape(shape)) for kernel, part, shape in parts]

    def compute(self) -> np.ndarray:
        for loop in self._loops:
            loop()
        return self._values

    def local_dofs(self) -> list[list[np.ndarray]]:
        """For each integral and each argument, a row of unknowns for each element."""
        return [
            [
                np.add.outer(width * nodes, np.arange(width)).reshape(-1, nodes.shape[1] * width)
                for nodes, width in zip(kernel.nodes, self._widths, strict=True)
            ]
            for kernel in self._kernels
        ]
