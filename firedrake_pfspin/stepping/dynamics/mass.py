"""The mass: which field it belongs to, and its lumped form."""

from functools import cached_property

import numpy as np
import ufl
from firedrake import Constant, Function, NonlinearVariationalProblem, assemble
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._backend.forms import extract_firedrake_constants, sub_block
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


class Mass:
    """The matrix of a mass form. `refresh` brings it up to date with its coefficients."""

    def __init__(self, form: ufl.Form) -> None:
        self.form, self._assembler = form, matrix_assembler(form, None)
        self._comm, self.matrix = form.ufl_domains()[0].comm, self._assembler.matrix
        wholes = [*form.coefficients(), *(mesh.coordinates for mesh in form.ufl_domains())]
        #: The Functions and Constants that it depends on.
        self.sources = [field for whole in wholes for field in whole.subfunctions]
        self.sources += extract_firedrake_constants(form)
        self._assemble()

    def refresh(self) -> bool:
        """Says whether the mass has changed."""
        values = (source.dat.data_ro for source in self.sources)
        if has_changed := self._comm.allreduce(not all(map(np.array_equal, values, self._seen))):
            self._assemble()
        return bool(has_changed)

    def _assemble(self) -> None:
        self._assembler.assemble()
        diagonal = _diagonal(self.matrix)
        if count := self._comm.allreduce(
            np.count_nonzero(~(np.isfinite(diagonal) & (diagonal > 0)))
        ):
            raise InputError(
                f"{count:,} unknowns of the displacement have no mass. The density must be above 0 "
                "in every cell."
            )
        self._seen = [source.dat.data_ro.copy() for source in self.sources]
        self.__dict__.pop("lumped", None)

    @cached_property
    def lumped(self) -> np.ndarray:
        """Cells and facets are lumped apart, so that neither takes mass from the other."""
        self._require_partition_of_unity()
        kinds = dict.fromkeys(integral.integral_type() for integral in self.form.integrals())
        if len(kinds) == 1:
            return _lumped(self.matrix)
        parts = [matrix_assembler(ufl.Form(self.form.integrals_by_type(k)), None) for k in kinds]
        for part in parts:
            part.assemble()
        return sum(_lumped(part.matrix) for part in parts)  # type: ignore[return-value]

    def _require_partition_of_unity(self) -> None:
        """Or else a row's sum is not the mass that a rigid motion gives that unknown."""
        space = self.form.arguments()[0].function_space()
        if space.ufl_element().family() in ("Lagrange", "Q"):
            return
        ones = Function(space)
        ones.dat.data[...] = 1
        gap = ones - Constant(np.ones(ones.ufl_shape))
        error, size = (assemble(ufl.inner(each, each) * ufl.dx) for each in (gap, ones))
        if not error <= 1e-12 * size:
            raise UnsupportedError(
                f"The mass of {space.ufl_element().family()} elements cannot be lumped, since "
                "their unknowns are not all values of the displacement. Use Lagrange elements, or "
                "the implicit scheme."
            )


def _diagonal(matrix: PETSc.Mat) -> np.ndarray:
    return matrix.getDiagonal().array_r.copy()


def _lumped(matrix: PETSc.Mat) -> np.ndarray:
    """The sums of the rows. Those of quadratic simplices vanish at the vertices, and then the
    diagonal is scaled to the total mass instead, after Hinton, Rock and Zienkiewicz."""
    diagonal, comm = _diagonal(matrix), matrix.comm.tompi4py()
    sums = product(matrix, np.ones(len(diagonal)))
    round_off = 1e-12 * comm.allreduce(diagonal.max(initial=0.0), MPI.MAX)
    if not comm.allreduce(np.count_nonzero(sums + round_off < _LEAST_ROW_SUM * diagonal)):
        return sums
    return diagonal * comm.allreduce(sums.sum()) / comm.allreduce(diagonal.sum())
