"""The residual and the Jacobian, field by field."""

from collections.abc import Callable, Sequence

import numpy as np
import ufl

from firedrake_pfspin._backend.context import SolveContext
from firedrake_pfspin._backend.data import layout_of
from firedrake_pfspin._backend.forms import sub_block
from firedrake_pfspin.assembly.checked import matrix_assembler, vector_assembler
from firedrake_pfspin.assembly.direct import Parameters, VectorAssembler
from firedrake_pfspin.assembly.entries import MatrixAssembler, stacked
from firedrake_pfspin.errors import InputError


def residual_of(whole: ufl.BaseForm, field: int, parameters: Parameters) -> VectorAssembler:
    if (form := sub_block(whole, (field,))) is None:
        raise InputError(f"The residual has no equation for field {field}.")
    return vector_assembler(form, parameters)


class FieldForms:
    """Each form is compiled once, whichever blocks its field is put into."""

    def __init__(self, context: SolveContext) -> None:
        self.context, self.space = context, context.solution.function_space()
        self.layouts = [layout_of(field) for field in self.space]
        self._pairs: dict[tuple[int, int, bool], MatrixAssembler | None] = {}

    def residual(self, fields: Sequence[int]) -> Callable[[], np.ndarray]:
        context = self.context
        parts = [residual_of(context.residual, f, context.compiler_parameters) for f in fields]
        return parts[0] if len(parts) == 1 else lambda: np.concatenate([f() for f in parts])

    def jacobian(
        self, rows: Sequence[int], columns: Sequence[int], preconditioning: bool = False
    ) -> MatrixAssembler | None:
        """None if the form has no such terms."""
        parts = {
            (i, j): part
            for i, row in enumerate(rows)
            for j, column in enumerate(columns)
            if (part := self.pair(row, column, preconditioning))
        }
        if not parts or len(rows) == len(columns) == 1:
            return parts.get((0, 0))
        return stacked(parts, *([self.layouts[f] for f in fields] for fields in (rows, columns)))

    def pair(self, row: int, column: int, preconditioning: bool = False) -> MatrixAssembler | None:
        key, context = (row, column, preconditioning), self.context
        if key not in self._pairs:
            whole = context.preconditioning_form if preconditioning else context.jacobian
            form = sub_block(whole, (row,), (column,))
            parameters = context.compiler_parameters
            self._pairs[key] = None if form is None else matrix_assembler(form, parameters)
        return self._pairs[key]
