"""How the fields of a mixed space fall into blocks."""

from collections.abc import Mapping, Sequence
from itertools import pairwise, takewhile
from typing import Any

import numpy as np
from firedrake import VectorSpaceBasis
from firedrake.petsc import PETSc

from firedrake_pfspin._backend.context import SolveContext
from firedrake_pfspin._backend.data import layout_of
from firedrake_pfspin.assembly.real import is_real
from firedrake_pfspin.errors import InputError

Group = tuple[int, ...]


class FieldGroups:
    """The blocks, in the `order` of a sweep, which ends with `phase_count` phase fields.

    `groups` has their fields, by the user's numbers. For a field that shares a block, `factors`
    has the one on its equation that makes the block most nearly symmetric, or None if it is not
    coupled both ways. A block's leading field comes first there, and has the factor 1.
    """

    def __init__(
        self,
        space: Any,
        groups: Sequence[Group],
        order: Sequence[int] | None = None,
        phase_count: int = 1,
        factors: Mapping[int, float | None] | None = None,
    ) -> None:
        self.space = space
        #: The number by which the user knows each block, in options, counts and messages.
        self.numbers = tuple(order or range(len(groups)))
        self.fields = [groups[number] for number in self.numbers]
        self.blocks = range(len(groups))
        self.phase_blocks, self.other_blocks = (
            self.blocks[-phase_count:],
            self.blocks[:-phase_count],
        )
        self.factors = factors or dict.fromkeys(range(len(space)), 1.0)
        self.leaders = [next(f for f in self.factors if f in group) for group in self.fields]
        self.real_fields = [[f for f in group if is_real(space[f])] for group in self.fields]
        #: The displacement's block.
        self.main = max(self.other_blocks, key=lambda b: space[self.leaders[b]].value_size)
        self._sizes = [layout_of(field).getLocalSize() for field in space]
        ranges = np.split(np.arange(sum(self._sizes)), np.cumsum(self._sizes)[:-1])
        #: Where each block's entries stand in this rank's part of a mixed vector.
        self.positions = [np.concatenate([ranges[i] for i in group]) for group in self.fields]
        #: For each block, where each of its fields stands in it.
        self.parts = [
            dict(zip(group, slices_of([self._sizes[field] for field in group]), strict=True))
            for group in self.fields
        ]
        #: By the user's numbers: the space's name, for a block of one named field.
        self.names = [space[group[0]].name if len(group) == 1 else None for group in groups]

    def describe(self, block: int) -> str:
        name = self.names[self.numbers[block]]
        fields = f"{name!r}" if name else f"fields {list(self.fields[block])}"
        return f"block {self.numbers[block]} ({fields})"

    def dense_rows(self, block: int) -> list[int]:
        """This rank's entries of unknowns in the Real space."""
        parts = (self.parts[block][field] for field in self.real_fields[block])
        return [row for part in parts for row in range(part.start, part.stop)]

    def block_size(self, block: int) -> int:
        group = self.fields[block]
        return self.space[group[0]].block_size if len(group) == 1 else 1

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
        null_space = basis.nullspace(comm=self.space.comm)
        constant = [np.ones(size)] if null_space.hasConstant() else []
        return constant + [vector.array_r for vector in null_space.getVecs()]


def slices_of(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]


def given_groups(field_count: int, prefix: str) -> list[Group] | None:
    """From the options ``<prefix>fieldsplit_<block>_fields``, if there are any."""
    if field_count == 1:
        raise InputError(
            "A field-split solver needs two fields, and this problem has one. Solve for a Function "
            "on a mixed space, such as V * W, or give your problems to CoupledSolver."
        )
    database = PETSc.Options(prefix)
    given = [database.getString(f"fieldsplit_{n}_fields", "") for n in range(field_count)]
    if not any(given):
        return None
    words = [[word.strip() for word in text.split(",")] for text in takewhile(bool, given)]
    is_complete = sorted(sum(words, [])) == sorted(map(str, range(field_count)))
    if not is_complete or not 2 <= len(words) == sum(map(bool, given)):
        raise InputError(
            f"This problem has {field_count} fields. Name each of 0 to {field_count - 1} once in "
            f"{prefix}fieldsplit_0_fields, {prefix}fieldsplit_1_fields and so on, separated by "
            f"commas, or leave these options out. They are now {given}."
        )
    return [tuple(map(int, group)) for group in words]
