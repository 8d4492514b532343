"""The mass: which field it belongs to, and its lumped form."""

import numpy as np
import ufl
from firedrake import NonlinearVariationalProblem
from firedrake.petsc import PETSc

from firedrake_pfspin._firedrake.forms import sub_block
from firedrake_pfspin.assembly.checked import matrix_assembler
from firedrake_pfspin.assembly.probing import product
from firedrake_pfspin.errors import InputError, UnsupportedError
from firedrake_pfspin.solvers.problem.roles import phase_field_of_two

#: A row whose sum is a smaller share of its diagonal entry has no mass to speak of.
_LEAST_ROW_SUM = 0.1


def moving_field(problem: NonlinearVariationalProblem, mass: ufl.Form) -> tuple[int, ufl.Form]:
    """The field's index, and the mass on that field's own space."""
    if not isinstance(mass, ufl.Form) or len(mass.arguments()) != 2:
        raise InputError(
            "mass must be a bilinear form, such as density * inner(TrialFunction(V), "
            "TestFunction(V)) * dx."
        )
    space, unknowns = mass.arguments()[0].function_space(), problem.u.function_space()
    if space == unknowns:
        blocks = {field: sub_block(mass, (field,), (field,)) for field in range(len(space))}
        massive = [(field, block) for field, block in blocks.items() if block is not None]
        if len(massive) != 1:
            raise UnsupportedError(f"One field must have a mass, and {len(massive)} have one.")
        return massive[0]
    fields = [
        field
        for field, each in enumerate(unknowns)
        if each.ufl_element() == space.ufl_element() and each.mesh() is space.mesh()
    ]
    if len(fields) == 2:  # a scalar displacement, as in antiplane shear
        del fields[phase_field_of_two(problem.J, [(field,) for field in fields])]
    if len(fields) != 1:
        raise InputError(
            f"The space of the mass must be the problem's, or that of one field alone, and "
            f"{len(fields)} fields have it."
        )
    return fields[0], mass


def mass_matrix(mass: ufl.Form) -> PETSc.Mat:
    assembler = matrix_assembler(mass, None)
    assembler.assemble()
    diagonal = assembler.matrix.getDiagonal().array_r
    is_sound = np.isfinite(diagonal) & (diagonal > 0)
    if count := mass.ufl_domains()[0].comm.allreduce(np.count_nonzero(~is_sound)):
        raise InputError(
            f"{count:,} unknowns of the displacement have no mass. The density must be above 0 in "
            "every cell."
        )
    return assembler.matrix


def lumped(matrix: PETSc.Mat) -> np.ndarray:
    """The sums of the rows. Those of quadratic simplices vanish at the vertices, and then the
    diagonal is scaled to the total mass instead, after Hinton, Rock and Zienkiewicz."""
    diagonal, comm = matrix.getDiagonal().array_r.copy(), matrix.comm.tompi4py()
    sums = product(matrix, np.ones(len(diagonal)))
    if not comm.allreduce(np.count_nonzero(sums < _LEAST_ROW_SUM * diagonal)):
        return sums
    return diagonal * comm.allreduce(sums.sum()) / comm.allreduce(diagonal.sum())
