"""Repeated assembly of one form, without boundary conditions.

The direct calls are used once they have given Firedrake's own result. Firedrake assembles what has
no plain element tensors: mixed spaces, extruded meshes, Slate and sums with a Cofunction.
"""

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, TypeVar

import numpy as np
import ufl
from firedrake import Cofunction, Function

from firedrake_pfspin._backend.data import layout_of
from firedrake_pfspin._backend.forms import has_plain_loops, new_assembler
from firedrake_pfspin.assembly.compiling import hurrying
from firedrake_pfspin.assembly.direct import (
    Parameters,
    VectorAssembler,
    direct_matrix,
    direct_scalar,
    direct_vector,
)
from firedrake_pfspin.assembly.entries import (
    Entries,
    MatrixAssembler,
    from_entries,
    from_matrix,
    owned,
)
from firedrake_pfspin.assembly.probing import (
    agree,
    at_generic_point,
    random_product,
    random_values,
)
from firedrake_pfspin.assembly.real import has_real_argument, is_real, without_real_arguments

Assembler = TypeVar("Assembler")


def scalar_assembler(form: ufl.BaseForm, parameters: Parameters) -> Callable[[], float]:
    return _checked(
        form, parameters, direct_scalar, _scalar_by_firedrake, lambda f: np.array([f()])
    )


def vector_assembler(form: ufl.BaseForm, parameters: Parameters) -> VectorAssembler:
    if has_real_argument(form):
        return _with_real_arguments(form, form.arguments()[0].function_space(), parameters)
    return _checked(form, parameters, direct_vector, _vector_by_firedrake, lambda f: f())


def matrix_assembler(form: ufl.BaseForm, parameters: Parameters) -> MatrixAssembler:
    if has_real_argument(form):
        return _border(form, parameters)

    def sample(assembler: MatrixAssembler) -> np.ndarray:
        assembler.assemble()
        return random_product(assembler.matrix)

    return _checked(form, parameters, direct_matrix, _matrix_by_firedrake, sample)


def _border(form: ufl.Form, parameters: Parameters) -> MatrixAssembler:
    """The dense row or column of an unknown in the Real space, or their common entry."""
    spaces = [argument.function_space() for argument in form.arguments()]
    layouts = [layout_of(space) for space in spaces]
    values = _with_real_arguments(form, spaces[is_real(spaces[0])], parameters)
    numbers = owned(layouts[is_real(spaces[0])])
    rows, columns = (0 * numbers if is_real(space) else numbers for space in spaces)
    return from_entries(lambda: Entries(rows, columns, values), *layouts)


def _with_real_arguments(form: ufl.Form, space: Any, parameters: Parameters) -> VectorAssembler:
    """The form's values, as a vector on this space."""
    reduced, size = without_real_arguments(form), layout_of(space).getLocalSize()
    if reduced.empty():
        return lambda where=None: np.zeros(size)
    if not is_real(space):
        return vector_assembler(reduced, parameters)
    number = scalar_assembler(reduced, parameters)
    return lambda where=None: np.full(size, number())


def _checked(
    form: ufl.BaseForm,
    parameters: Parameters,
    directly: Callable[[ufl.Form, Parameters], Assembler],
    by_firedrake: Callable[[ufl.BaseForm, Parameters], Assembler],
    sample: Callable[[Assembler], np.ndarray],
) -> Assembler:
    if not has_plain_loops(form):
        return by_firedrake(form, parameters)
    with at_generic_point(form), ExitStack() as stack:
        try:
            stack.enter_context(hurrying())
            assembler = directly(form, parameters)
            values, cause = sample(assembler), "gives another result than Firedrake's"
        except Exception as error:  # if the form is at fault, Firedrake raises it again below
            values, cause = None, f"does not fit this release of Firedrake ({error!r})"
        reference = by_firedrake(form, parameters)
        expected, comm = sample(reference), form.ufl_domains()[0].comm
        if values is not None and (
            agree(values, expected, comm)
            # Firedrake's may be the wrong one, as with GCC 12 and AVX-512 on some hexahedra.
            or (
                len(form.arguments()) == 2 and agree(values, _random_action(form, parameters), comm)
            )
        ):
            if isinstance(reference, MatrixAssembler):
                reference.matrix.destroy()  # PyOP2's wrapper would keep it until a collection
            return assembler
    warn_of_slow_assembly(cause)
    return reference


def warn_of_slow_assembly(cause: str) -> None:
    warnings.warn(
        f"The fast assembly of firedrake-pfspin {cause}. Firedrake's own is used instead, which "
        "is slower. Please report this.",
        RuntimeWarning,
        stacklevel=1,
    )


def _random_action(form: ufl.Form, parameters: Parameters) -> np.ndarray:
    """The matrix's `random_product`, by another kernel."""
    function = Function(form.arguments()[1].function_space())
    with function.dat.vec_wo as vector:
        vector.array_w[:] = random_values(vector.getLocalSize(), function.comm.rank)
    return _vector_by_firedrake(ufl.action(form, function), parameters)()


def _scalar_by_firedrake(form: ufl.BaseForm, parameters: Parameters) -> Callable[[], float]:
    assembler = new_assembler(form, parameters)
    return lambda: float(assembler.assemble())


def _vector_by_firedrake(form: ufl.BaseForm, parameters: Parameters) -> VectorAssembler:
    result = Cofunction(form.arguments()[0].function_space().dual())
    assembler = new_assembler(form, parameters)

    def assemble(where: np.ndarray | None = None) -> np.ndarray:
        with assembler.assemble(tensor=result).dat.vec_ro as vector:
            return vector.array_r.copy()

    return assemble


def _matrix_by_firedrake(form: ufl.BaseForm, parameters: Parameters) -> MatrixAssembler:
    assembler = new_assembler(form, parameters)
    tensor = assembler.allocate()
    return from_matrix(tensor.petscmat, lambda: assembler.assemble(tensor).petscmat.assemble())
