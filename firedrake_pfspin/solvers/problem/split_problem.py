"""A problem of two blocks, evaluated at one point at a time."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._firedrake import SolveContext, Stiffening, sub_block
from firedrake_pfspin.assembly.checked import (
    matrix_assembler,
    scalar_assembler,
    vector_assembler,
)
from firedrake_pfspin.assembly.direct import MatrixAssembler
from firedrake_pfspin.assembly.probing import at_generic_point, is_symmetric
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.solvers.problem.fields import FieldGroups

T = TypeVar("T")
Bounds = tuple[PETSc.Vec, PETSc.Vec]
#: An entry is at its bound up to round-off. If it counted as free, no step could be short enough
#: to stop at the bound, and a solve would stall.
_AT_BOUND = 1e-12


@dataclass(eq=False)
class Point:
    """A vector of unknowns, never changed, with what has been computed there."""

    x: np.ndarray
    known: dict[Hashable, Any] = field(default_factory=dict)


class SplitProblem:
    """The energy, residual and Jacobian blocks at the current point `x`, each computed once.

    A vector is a NumPy array of this rank's entries, block 0 first; a `block` of None means
    both. An entry is *held* by a Dirichlet condition, or by a bound that the residual pushes
    against. Held entries have a zero residual and a row and column of the identity.
    Boundary values are never read: Firedrake has put them into the initial guess.
    """

    def __init__(self, context: SolveContext, groups: FieldGroups) -> None:
        self.context, self.groups = context, groups
        self.comm: MPI.Comm = context.solution.comm
        self.has_energy = context.energy is not None
        self._order = np.concatenate(groups.positions)
        first = len(groups.positions[0])
        self.slices = {0: slice(None, first), 1: slice(first, None), None: slice(None)}
        self.point = Point(np.zeros(len(self._order)))
        self.bounds: tuple[np.ndarray, np.ndarray] | None = None
        self._assembled_at: dict[Hashable, Point] = {}
        self._callbacks_run: set[Callable[[PETSc.Vec], None]] = set()
        self._matrices: dict[Hashable, MatrixAssembler | None] = {}
        self._diagonals: dict[int, np.ndarray] = {}
        self._current_diagonals: set[int] = set()
        #: Which entries no Dirichlet condition holds.
        self.unconstrained = self._unconstrained_entries()

        parameters = context.compiler_parameters
        if self.has_energy:
            self._energy = scalar_assembler(context.energy, parameters)
        blocks = (sub_block(context.residual, group) for group in groups.fields)
        forms = [form for form in blocks if form is not None]
        if len(forms) < 2:
            raise InputError("The residual has no equation for one of the two blocks.")
        self._residuals = [vector_assembler(form, parameters) for form in forms]
        self._layouts = [form.arguments()[0].function_space().dof_dset.layout_vec for form in forms]

    @property
    def x(self) -> np.ndarray:
        return self.point.x

    def read(self, vector: PETSc.Vec) -> np.ndarray:
        return vector.array_r[self._order]

    def write(self, values: np.ndarray, vector: PETSc.Vec) -> None:
        vector.array[self._order] = values

    def new_vector(self, block: int) -> PETSc.Vec:
        return self._layouts[block].duplicate()

    def start_from(self, vector: PETSc.Vec) -> None:
        """Begin a solve. The user may have changed any coefficient since the last one."""
        self._current_diagonals.clear()
        self.move(self.read(vector))

    def set_bounds(self, lower: PETSc.Vec, upper: PETSc.Vec) -> None:
        low, high = self.read(lower), self.read(upper)
        if self.sum(np.count_nonzero(~(low <= high))):
            raise InputError("A lower bound is above its upper bound, or one of them is NaN.")
        self.bounds = (
            np.where(self.unconstrained, low, -np.inf),
            np.where(self.unconstrained, high, np.inf),
        )

    def move(self, values: np.ndarray, block: int | None = None) -> None:
        """Make `values`, projected onto the bounds, the current point."""
        part = self.slices[block]
        if self.bounds is not None:
            values = np.clip(values, self.bounds[0][part], self.bounds[1][part])
        x = self.x.copy()
        x[part] = values
        self.return_to(Point(x), block)

    def return_to(self, point: Point, block: int | None = None) -> None:
        """Make `point` current. It differs from the current one in `block` only."""
        self.point = point
        self._callbacks_run.clear()
        for moved in (0, 1) if block is None else (block,):
            remaining = point.x[self.slices[moved]]
            for index in self.groups.fields[moved]:
                with self.context.solution.subfunctions[index].dat.vec_wo as vector:
                    size = vector.getLocalSize()
                    vector.array[:], remaining = remaining[:size], remaining[size:]

    @contextmanager
    def _visiting(self, point: Point, block: int | None) -> Iterator[None]:
        home = self.point
        if point is not home:
            self.return_to(point, block)
        yield
        if point is not home:
            self.return_to(home, block)

    def sum(self, local: Any) -> Any:
        if self.comm.size == 1:
            return local
        total = np.array(local, dtype=float)
        self.comm.Allreduce(MPI.IN_PLACE, total)
        return total[()]

    def dot(self, left: np.ndarray, right: np.ndarray) -> float:
        return float(self.sum(left @ right))

    def norms(self, *vectors: np.ndarray) -> np.ndarray:
        return np.sqrt(self.sum([vector @ vector for vector in vectors]))

    def largest(self, vector: np.ndarray) -> float:
        local = float(np.abs(vector).max(initial=0.0))
        return local if self.comm.size == 1 else self.comm.allreduce(local, MPI.MAX)

    def energy(self, at: Point | None = None) -> float:
        return self._once("energy", self._assemble_energy, at)

    def forces(self, block: int | None = None, at: Point | None = None) -> np.ndarray:
        """The residual, with the reactions at held entries.

        Given a block, `at` differs from the current point in that block only.
        """
        if block is not None:
            return self._once(("forces", block), lambda: self._assemble_forces(block), at, block)
        at = at or self.point
        is_known = {("forces", 0), ("forces", 1)} <= at.known.keys()
        with self._visiting(self.point if is_known else at, None):
            return np.concatenate([self.forces(0, at), self.forces(1, at)])

    def residual(self, block: int | None = None) -> np.ndarray:
        if block is None:
            return np.concatenate([self.residual(0), self.residual(1)])
        return self._residual_and_freedom(block)[0]

    def free(self, block: int) -> np.ndarray:
        """Which entries of a block are not held."""
        if self.bounds is None:
            return self.unconstrained[self.slices[block]]
        return self._residual_and_freedom(block)[1]

    def matrix(self, row: int, column: int, preconditioning: bool = False) -> PETSc.Mat:
        """The Mat that `jacobian` fills. Only a coupling can be zero, which gives None."""
        assembler = self._assembler(row, column, preconditioning)
        return assembler.matrix if assembler else None

    def jacobian(self, row: int, column: int, preconditioning: bool = False) -> PETSc.Mat | None:
        """A block at the current point. Only the diagonal ones account for held entries."""
        key = (row, column, preconditioning)
        if self._assembled_at.get(key) is not self.point:
            self._assemble_block(*key)
            self._assembled_at[key] = self.point
        return self.matrix(*key)

    def stiffening(self, block: int) -> Stiffening | None:
        """The part of a diagonal block that is not in its Mat."""
        if block == 0 or self.context.stiffening is None:
            return None
        self._call_user(self.context.before_jacobian)
        if (whole := self._once("stiffening", self.context.stiffening)) is None:
            return None
        return Stiffening(whole.size, whole.w[self.groups.positions[block]] * self.free(block))

    def diagonal(self, block: int) -> np.ndarray:
        """Of a diagonal block as it was last assembled, before any entry was held."""
        if block not in self._diagonals:
            self.renew_diagonal(block)
        return self._diagonals[block]

    def renew_diagonal(self, block: int) -> bool:
        """Assemble the block if this solve has not yet, and say so."""
        if block in self._current_diagonals:
            return False
        self.jacobian(block, block)
        return True

    def is_symmetric(self, block: int) -> bool:
        """Whether a diagonal block is symmetric, both here and at a generic point."""
        assembler = self._assembler(block, block, False)
        assert assembler is not None
        with at_generic_point(self.context.jacobian):
            assembler.assemble()
            self.forget_jacobian(block)
        return is_symmetric(assembler.matrix) and is_symmetric(self.jacobian(block, block))

    def forget_jacobian(self, block: int) -> None:
        """Have a diagonal block assembled anew, because its Mat was changed."""
        self._assembled_at.pop((block, block, False), None)

    def _once(
        self,
        key: Hashable,
        compute: Callable[[], T],
        at: Point | None = None,
        block: int | None = None,
    ) -> T:
        point = at or self.point
        if key not in point.known:
            with self._visiting(point, block):
                point.known[key] = compute()
        return point.known[key]

    def _call_user(self, callback: Callable[[PETSc.Vec], None] | None) -> None:
        if callback is not None and callback not in self._callbacks_run:
            self._callbacks_run.add(callback)
            with self.context.solution.dat.vec_ro as vector:
                callback(vector)

    @PETSc.Log.EventDecorator("PFSplitEnergy")
    def _assemble_energy(self) -> float:
        self._call_user(self.context.before_residual)
        return self._energy()

    def _residual_and_freedom(self, block: int) -> tuple[np.ndarray, np.ndarray]:
        return self._once(block, lambda: self._hold(block))

    @PETSc.Log.EventDecorator("PFSplitResidual")
    def _assemble_forces(self, block: int) -> np.ndarray:
        self._call_user(self.context.before_residual)
        return self._residuals[block]()

    def _hold(self, block: int) -> tuple[np.ndarray, np.ndarray]:
        part = self.slices[block]
        values, free = self.forces(block), self.unconstrained[part]
        if self.bounds is not None:
            x, (lower, upper) = self.x[part], self.bounds
            is_low = x - lower[part] <= _AT_BOUND * np.abs(x)
            is_high = upper[part] - x <= _AT_BOUND * np.abs(x)
            pushed = (is_low & (values >= 0)) | (is_high & (values <= 0))
            free = free & ~pushed
        return np.where(free, values, 0.0), free

    def _assembler(self, row: int, column: int, preconditioning: bool) -> MatrixAssembler | None:
        key = (row, column, preconditioning)
        if key not in self._matrices:
            context, fields = self.context, self.groups.fields
            whole = context.preconditioning_form if preconditioning else context.jacobian
            form = sub_block(whole, fields[row], fields[column])
            assembler = None
            if form is not None:
                assembler = matrix_assembler(form, context.compiler_parameters)
            elif row == column:
                raise InputError(
                    f"Block {self.groups.numbers[row]} of the Jacobian is zero, so its fields "
                    "cannot be solved for on their own. Group a multiplier with the field that "
                    "it constrains."
                )
            self._matrices[key] = assembler
        return self._matrices[key]

    @PETSc.Log.EventDecorator("PFSplitJacobian")
    def _assemble_block(self, row: int, column: int, preconditioning: bool) -> None:
        assembler = self._assembler(row, column, preconditioning)
        if assembler is None:
            return
        self._call_user(self.context.before_jacobian)
        assembler.assemble()
        if row == column:
            if not preconditioning:
                self._diagonals[row] = assembler.matrix.getDiagonal().array_r.copy()
                self._current_diagonals.add(row)
            held = np.flatnonzero(~self.free(row)).astype(PETSc.IntType)
            if self.sum(len(held)):
                assembler.matrix.zeroRowsColumns(held + assembler.matrix.getOwnershipRange()[0])

    def _unconstrained_entries(self) -> np.ndarray:
        marker = Function(self.context.solution.function_space()).assign(1)
        for bc in self.context.bcs:
            bc.zero(marker)
        with marker.dat.vec_ro as vector:
            return self.read(vector) != 0


def variable_bounds(snes: PETSc.SNES) -> Bounds | None:
    try:
        return snes.getVariableBounds()
    except PETSc.Error:  # PETSc has no other way to say that there are none
        return None
