"""Repeated assembly of one form, without boundary conditions.

The scatter is used once it has given Firedrake's own result. Firedrake assembles what has no
plain element tensors: grouped fields, extruded meshes, Slate and sums with a Cofunction.
"""

import warnings
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import ufl
from firedrake import Cofunction

from firedrake_pfspin._firedrake import get_assembler, has_element_kernels
from firedrake_pfspin.solvers.blocks.assembly.probing import agree, at_generic_point, random_product
from firedrake_pfspin.solvers.blocks.assembly.scatter import (
    MatrixAssembler,
    Parameters,
    matrix_by_scatter,
    scalar_by_scatter,
    vector_by_scatter,
)

Assembler = TypeVar("Assembler")


def scalar_assembler(form: ufl.BaseForm, parameters: Parameters) -> Callable[[], float]:
    return _checked(
        form, parameters, scalar_by_scatter, _scalar_by_firedrake, lambda f: np.array([f()])
    )


def vector_assembler(form: ufl.BaseForm, parameters: Parameters) -> Callable[[], np.ndarray]:
    """The function returns a new array of this rank's entries."""
    return _checked(form, parameters, vector_by_scatter, _vector_by_firedrake, lambda f: f())


def matrix_assembler(form: ufl.BaseForm, parameters: Parameters) -> MatrixAssembler:
    def sample(assembler: MatrixAssembler) -> np.ndarray:
        assembler.assemble()
        return random_product(assembler.matrix)

    return _checked(form, parameters, matrix_by_scatter, _matrix_by_firedrake, sample)


def _checked(
    form: ufl.BaseForm,
    parameters: Parameters,
    by_scatter: Callable[[ufl.Form, Parameters], Assembler],
    by_firedrake: Callable[[ufl.BaseForm, Parameters], Assembler],
    sample: Callable[[Assembler], np.ndarray],
) -> Assembler:
    if not has_element_kernels(form):
        return by_firedrake(form, parameters)
    # Firedrake keeps its assembler, with the matrix, on the form. This copy is dropped.
    reference = by_firedrake(ufl.Form(form.integrals()), parameters)
    with at_generic_point(form):
        expected = sample(reference)
        try:
            assembler = by_scatter(form, parameters)
            if agree(sample(assembler), expected, form.ufl_domains()[0].comm):
                return assembler
            cause = "gives another result than Firedrake's"
        except Exception as error:  # the form is sound, so Firedrake's internals have changed
            cause = f"does not fit this release of Firedrake ({error!r})"
    warnings.warn(
        f"The fast assembly of firedrake-pfspin {cause}. Firedrake's own is used instead, which "
        "is slower. Please report this.",
        RuntimeWarning,
        stacklevel=1,
    )
    return reference


def _scalar_by_firedrake(form: ufl.BaseForm, parameters: Parameters) -> Callable[[], float]:
    assembler = get_assembler(form, form_compiler_parameters=parameters)
    return lambda: float(assembler.assemble())


def _vector_by_firedrake(form: ufl.BaseForm, parameters: Parameters) -> Callable[[], np.ndarray]:
    result = Cofunction(form.arguments()[0].function_space().dual())
    assembler = get_assembler(form, form_compiler_parameters=parameters, mat_type="aij")

    def assemble() -> np.ndarray:
        with assembler.assemble(tensor=result).dat.vec_ro as vector:
            return vector.array_r.copy()

    return assemble


def _matrix_by_firedrake(form: ufl.BaseForm, parameters: Parameters) -> MatrixAssembler:
    assembler = get_assembler(form, form_compiler_parameters=parameters, mat_type="aij")
    tensor = assembler.allocate()
    return MatrixAssembler(tensor.petscmat, lambda: assembler.assemble(tensor).petscmat.assemble())
