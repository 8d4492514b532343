"""The blocks of the Jacobian as PETSc matrices."""

import math
from collections.abc import Callable, Hashable

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin._backend.context import Stiffening
from firedrake_pfspin.assembly.entries import MatrixAssembler
from firedrake_pfspin.assembly.probing import is_symmetric
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.solvers.problem.field_forms import FieldForms
from firedrake_pfspin.solvers.problem.held_rows import HeldRows
from firedrake_pfspin.solvers.problem.nature import Nature
from firedrake_pfspin.solvers.problem.unknowns import Point, Unknowns

#: Relative to a field's typical diagonal entry, one that may be nothing but round-off.
_BROKEN = 1e-4
#: The same for the stiffness that a free entry gets if it has none.
_SLACK = 1e-8


class BlockMatrices:
    """A block is assembled once for each point. `free` gives its entries that are not held."""

    def __init__(
        self,
        unknowns: Unknowns,
        forms: FieldForms,
        free: Callable[[int], np.ndarray],
        natures: list[Nature],
    ) -> None:
        self._unknowns, self.forms, self._free, self._natures = unknowns, forms, free, natures
        self._context, self._groups = unknowns.context, unknowns.groups
        self._assemblers: dict[Hashable, MatrixAssembler | None] = {}
        self._assembled_at: dict[Hashable, Point] = {}
        self._held_rows: dict[Hashable, HeldRows] = {}
        self._free_when_assembled: dict[Hashable, np.ndarray | None] = {}
        self._diagonals: dict[int, np.ndarray] = {}
        #: For the blocks that this solve has assembled, what their constraints add to `diagonal`.
        self.compliances: dict[int, np.ndarray | float] = {}
        #: For each diagonal block, the entries that its Mat holds.
        self.held: dict[int, np.ndarray] = {}

    def start_solve(self) -> None:
        self.compliances.clear()
        self._assembled_at.clear()

    def storage(self, row: int, column: int, preconditioning: bool = False) -> PETSc.Mat:
        """The Mat that `assembled` fills. Only a coupling can be zero, which gives None."""
        assembler = self._assembler(row, column, preconditioning)
        return assembler.matrix if assembler else None

    def assembled(
        self, row: int, column: int, preconditioning: bool = False, slack: float = 0.0
    ) -> PETSc.Mat:
        """A block at the current point, or at one of this solve that differs by this share at most.

        Only the diagonal blocks account for held entries. A coupling may have any values there.
        """
        key, point = (row, column, preconditioning), self._unknowns.point
        last = self._assembled_at.get(key)
        if last is not point and not (slack and last and self._still_serves(key, last, slack)):
            self._assemble(*key)
            self._assembled_at[key] = point
        return self.storage(*key)

    def forget(self, block: int) -> None:
        """Have a diagonal block assembled anew, because its Mat was changed."""
        self._assembled_at.pop((block, block, False), None)

    def stiffening(self, block: int) -> Stiffening | None:
        """The part of a diagonal block that is not in its Mat."""
        if block not in self._groups.phase_blocks or self._context.stiffening is None:
            return None
        self._unknowns.call_user(self._context.before_jacobian)
        if (whole := self._unknowns.once("stiffening", self._context.stiffening)) is None:
            return None
        return Stiffening(whole.size, whole.w[self._groups.positions[block]] * self._free(block))

    def diagonal(self, block: int) -> np.ndarray:
        """Of a diagonal block as it was last assembled, before any entry was held. A multiplier
        has next to none, and gets an estimate of its Schur complement's."""
        if block not in self._diagonals:
            self.renew_diagonal(block)
        return self._diagonals[block]

    def renew_diagonal(self, block: int) -> bool:
        """Assemble the block if this solve has not yet, and say so."""
        if block in self.compliances:
            return False
        self.assembled(block, block)
        return True

    def typical(self, sizes: np.ndarray) -> float:
        """The geometric mean of the positive ones on all ranks."""
        logarithms = np.log(sizes[(sizes > 0) & (sizes < np.inf)])
        total, count = self._unknowns.sum([logarithms.sum(), len(logarithms)])
        return math.exp(total / max(count, 1))

    def judge_symmetry(self, block: int) -> None:
        """Have a block's nature follow its matrix at the current point."""
        nature = self._natures[block]
        if nature.is_minimisation and self._context.energy is None:
            matrix, sizes = self.assembled(block, block), np.abs(self.diagonal(block))
            for part in self._groups.parts[block].values():
                sizes[part] = np.maximum(sizes[part], _BROKEN * self.typical(sizes[part]))
            nature.is_symmetric = is_symmetric(matrix, sizes * self._free(block))

    def _still_serves(self, key: tuple[int, int, bool], last: Point, slack: float) -> bool:
        row, column, _ = key
        if row == column and self._unknowns.bounds is not None:
            is_held_alike = np.array_equal(np.flatnonzero(~self._free(row)), self.held[row])
            if self._unknowns.sum(not is_held_alike):
                return False
        elif (was_free := self._free_when_assembled.get(key)) is not None:
            needed = self._needed(row, column)
            if not needed or self._unknowns.sum(np.count_nonzero(needed[1] & ~was_free)):
                return False
        return self._unknowns.is_near(last, slack)

    def _assembler(self, row: int, column: int, preconditioning: bool) -> MatrixAssembler | None:
        key, fields = (row, column, preconditioning), self._groups.fields
        if key not in self._assemblers:
            assembler = self.forms.jacobian(fields[row], fields[column], preconditioning)
            if assembler is None and row == column:
                raise InputError(
                    f"The Jacobian of {self._groups.describe(row)} is zero, so it cannot be "
                    "solved for on its own. Group a multiplier with the field that it constrains."
                )
            self._assemblers[key] = assembler
        return self._assemblers[key]

    @PETSc.Log.EventDecorator("PFSplitJacobian")
    def _assemble(self, row: int, column: int, preconditioning: bool) -> None:
        assembler = self._assembler(row, column, preconditioning)
        if assembler is None:
            return
        self._unknowns.call_user(self._context.before_jacobian)
        if (needed := self._needed(row, column)) and assembler.assemble_where:
            assembler.assemble_where(*needed)
        else:
            assembler.assemble()
        self._free_when_assembled[row, column, preconditioning] = needed and needed[1]
        if row == column:
            self._finish_diagonal_block(row, preconditioning, assembler, bool(needed))

    def _needed(self, row: int, column: int) -> tuple[int, np.ndarray] | None:
        """Bounds hold most of a phase field. So once a solve has its whole diagonal, a block is
        needed only at the entries that are free: here are their axis, and their mask."""
        if self._unknowns.bounds is not None:
            for axis, block in enumerate((row, column)):
                if block in self._groups.phase_blocks and block in self.compliances:
                    return axis, self._free(block)
        return None

    def _finish_diagonal_block(
        self, block: int, preconditioning: bool, assembler: MatrixAssembler, is_partial: bool
    ) -> None:
        matrix, free, nature = assembler.matrix, self._free(block), self._natures[block]
        diagonal, self.held[block] = matrix.getDiagonal(), np.flatnonzero(~free)
        values = diagonal.array_r.copy()
        if not preconditioning:
            if block not in self.compliances:
                self.compliances[block] = self._compliance(block, matrix, values)
            new = values + self.compliances[block]
            self._diagonals[block] = (
                np.where(free, new, self._diagonals[block]) if is_partial else new
            )
        if (block, preconditioning) not in self._held_rows:
            self._held_rows[block, preconditioning] = HeldRows(assembler, nature.sign)
        held_rows = self._held_rows[block, preconditioning]
        is_slack = (values == 0) & free & ~nature.is_multiplier
        is_new = not np.array_equal(held_rows.rows, self.held[block])
        held, slack, changes = self._unknowns.sum(
            [len(self.held[block]), np.count_nonzero(is_slack), is_new]
        )
        if slack:  # SOR would raise an error, and on one rank alone
            diagonal.array[is_slack] = nature.sign * _SLACK * self.typical(np.abs(values))
            matrix.setDiagonal(diagonal)
        diagonal.destroy()
        if held:
            held_rows.hold(self.held[block], have_changed=bool(changes))

    def _compliance(
        self, block: int, matrix: PETSc.Mat, diagonal: np.ndarray
    ) -> np.ndarray | float:
        """The diagonal of -B D⁻¹ Bᵀ, for the rows B of the multipliers."""
        nature, parts = self._natures[block], self._groups.parts[block]
        if not nature.is_saddle:
            return 0.0
        factors = np.concatenate(
            [np.full(p.stop - p.start, nature.factors[f]) for f, p in parts.items()]
        )
        sizes, scales = np.abs(factors * diagonal), matrix.createVecRight()
        counts = ~nature.is_multiplier & (sizes > 0)
        scales.array[:] = 1 / np.sqrt(np.where(counts, sizes, np.inf))
        scaled = matrix.copy()
        scaled.diagonalScale(None, scales)
        starts, _, values = scaled.getValuesCSR()
        scaled.destroy()
        rows = np.repeat(np.arange(len(diagonal)), np.diff(starts))
        squares = np.bincount(rows, values**2, len(diagonal))
        return np.where(nature.is_multiplier, -nature.sign * factors * squares, 0.0)
