"""Repeated assembly of one block of the Jacobian, without boundary conditions."""

from typing import Any, Protocol

import numpy as np
import ufl
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers._firedrake import element_kernels, has_element_kernels


class MatrixAssembler(Protocol):
    matrix: PETSc.Mat

    def assemble(self) -> None: ...


def matrix_assembler(form: ufl.BaseForm, parameters: dict[str, Any] | None) -> MatrixAssembler:
    if has_element_kernels(form):
        return _ScatterAssembler(form, parameters)
    return _FiredrakeAssembler(form, parameters)


class _ScatterAssembler:
    """Sums element matrices through PETSc's precomputed COO map.

    Firedrake searches the sparse row for every entry that it inserts, which costs several
    times as much as a low-order kernel.
    """

    def __init__(self, form: ufl.Form, parameters: dict[str, Any] | None) -> None:
        test, trial = (argument.function_space() for argument in form.arguments())
        kernels = element_kernels(form, parameters)
        pairs = [
            (_global_dofs(test, kernel.row_nodes), _global_dofs(trial, kernel.column_nodes))
            for kernel in kernels
        ]
        shapes = [(len(rows), rows.shape[1] * columns.shape[1]) for rows, columns in pairs]
        ends = np.cumsum([count * entries for count, entries in shapes])
        self._values = np.zeros(ends[-1])
        self._parloops = [
            kernel.writing_to(values.reshape(shape))
            for kernel, values, shape in zip(
                kernels, np.split(self._values, ends[:-1]), shapes, strict=True
            )
        ]
        all_rows = [np.repeat(rows, columns.shape[1], axis=1).ravel() for rows, columns in pairs]
        all_columns = [np.tile(columns, rows.shape[1]).ravel() for rows, columns in pairs]

        self.matrix = PETSc.Mat().create(test.comm)
        sizes = [space.dof_dset.layout_vec.getSizes() for space in (test, trial)]
        self.matrix.setSizes(sizes, bsize=(test.block_size, trial.block_size))
        self.matrix.setType(PETSc.Mat.Type.AIJ)
        self.matrix.setPreallocationCOO(np.concatenate(all_rows), np.concatenate(all_columns))
        self.matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)

    def assemble(self) -> None:
        for parloop in self._parloops:
            parloop()
        self.matrix.setValuesCOO(self._values, PETSc.InsertMode.INSERT)


class _FiredrakeAssembler:
    """For what has no plain element matrices: grouped fields, extruded meshes, Slate."""

    def __init__(self, form: ufl.BaseForm, parameters: dict[str, Any] | None) -> None:
        self._assembler = get_assembler(form, form_compiler_parameters=parameters, mat_type="aij")
        self._tensor = self._assembler.allocate()
        self.matrix = self._tensor.petscmat

    def assemble(self) -> None:
        self._assembler.assemble(tensor=self._tensor)
        self.matrix.assemble()


def _global_dofs(space: Any, nodes: np.ndarray) -> np.ndarray:
    """A row of global numbers for each row of nodes; negative where `restrict` removed one."""
    numbers = space.dof_dset.lgmap.indices.reshape(-1, space.block_size)
    return numbers[nodes].reshape(len(nodes), nodes.shape[1] * space.block_size)
