"""How the fields of a mixed space fall into two blocks."""

from typing import Any

import numpy as np
import ufl
from firedrake import VectorSpaceBasis
from firedrake.petsc import PETSc

from firedrake_pfspin._firedrake import SolveContext
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.solvers.problem.phase_field import find_phase_field


class FieldGroups:
    """The two groups of fields, from the options ``<prefix>fieldsplit_<block>_fields``.

    Given the `jacobian`, the groups are ordered so that block 1 is the phase field.
    """

    def __init__(self, space: Any, prefix: str, jacobian: ufl.BaseForm | None = None) -> None:
        self._space = space
        groups = _read_groups(len(space), prefix)
        option = f"{prefix}fieldsplit_phase_field"
        last = 1 if jacobian is None else find_phase_field(jacobian, groups, option)
        #: The number by which the user knows each block, in options, counts and messages.
        self.numbers = (1 - last, last)
        self.fields = [groups[number] for number in self.numbers]
        self._sizes = [field.dof_dset.layout_vec.getLocalSize() for field in space]
        ranges = np.split(np.arange(sum(self._sizes)), np.cumsum(self._sizes)[:-1])
        #: Where each block's entries stand in this rank's part of a mixed vector.
        self.positions = [np.concatenate([ranges[i] for i in group]) for group in self.fields]
        #: By the user's numbers: the space's name, for a block of one named field.
        self.names = [space[group[0]].name if len(group) == 1 else None for group in groups]

    def block_size(self, block: int) -> int:
        group = self.fields[block]
        return self._space[group[0]].block_size if len(group) == 1 else 1

    def attach_null_spaces(self, context: SolveContext, block: int, matrix: PETSc.Mat) -> None:
        """Give a diagonal block the null spaces that the user gave for its fields."""
        for method, bases in context.null_space_bases().items():
            vectors, offset = [], 0
            for field in self.fields[block]:
                size = self._sizes[field]
                for values in self._basis_vectors(bases[field], size):
                    vector = matrix.createVecRight()
                    vector.array[offset : offset + size] = values
                    vector.normalize()
                    vectors.append(vector)
                offset += size
            if vectors:
                getattr(matrix, method)(PETSc.NullSpace().create(False, vectors, matrix.comm))

    def _basis_vectors(self, basis: Any, size: int) -> list[np.ndarray]:
        if not isinstance(basis, VectorSpaceBasis):
            return []
        null_space = basis.nullspace(comm=self._space.comm)
        constant = [np.ones(size)] if null_space.hasConstant() else []
        return constant + [vector.array_r for vector in null_space.getVecs()]


def _read_groups(count: int, prefix: str) -> list[tuple[int, ...]]:
    if count == 1:
        raise InputError(
            "A field-split solver needs two fields, and this problem has one. "
            "Solve for a Function on a mixed space, such as V * W."
        )
    names = [f"{prefix}fieldsplit_{block}_fields" for block in range(2)]
    given = [PETSc.Options().getString(name, "") for name in names]
    if count == 2 and not any(given):
        return [(0,), (1,)]
    words = [[word.strip() for word in text.split(",")] for text in given]
    if sorted(words[0] + words[1]) != sorted(map(str, range(count))):
        raise InputError(
            f"This problem has {count} fields. Name each of 0 to {count - 1} once in {names[0]} "
            f"and {names[1]}, separated by commas. They are now {given[0]!r} and {given[1]!r}."
        )
    return [tuple(map(int, group)) for group in words]
