"""The unknowns of a problem as one vector, and the point at which they stand."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._backend.collective import summed
from firedrake_pfspin._backend.context import SolveContext
from firedrake_pfspin._backend.data import layout_of
from firedrake_pfspin.assembly.entries import joined
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.solvers.problem.bounds import Bounds, VectorBounds, last_solves
from firedrake_pfspin.solvers.problem.fields import FieldGroups, slices_of

T = TypeVar("T")


@dataclass(eq=False)
class Point:
    """A vector of unknowns, never changed, with what has been computed there."""

    x: np.ndarray
    known: dict[Hashable, Any] = field(default_factory=dict)


class Unknowns:
    """Keeps the user's Function at the current point `x`, which is within the bounds.

    A vector is a NumPy array of this rank's entries, block after block; a `block` of None means
    all. Boundary values are never read: Firedrake has put them into the initial guess.
    """

    def __init__(self, context: SolveContext, groups: FieldGroups) -> None:
        self.context, self.groups, self.blocks = context, groups, groups.blocks
        self.comm: MPI.Comm = context.solution.comm
        self._order = np.concatenate(groups.positions)
        self.slices: dict[int | None, slice] = {None: slice(None)}
        self.slices.update(enumerate(slices_of([len(entries) for entries in groups.positions])))
        space = context.solution.function_space()
        sizes = [layout_of(each).getLocalSize() for each in space]
        fields = [each for group in groups.fields for each in group]
        self._fields_in_vector = [slices_of(sizes)[each] for each in fields]
        self._fields_in_x = slices_of([sizes[each] for each in fields])
        self._layouts = [joined([layout_of(space[f]) for f in g]) for g in groups.fields]
        self._marker = Function(space)
        self._callbacks_run: set[Callable[[PETSc.Vec], None]] = set()
        self.point = Point(np.zeros(len(self._order)))
        self.bounds: Bounds | None = None
        #: Which entries no Dirichlet condition holds.
        self.unconstrained = np.ones(len(self._order), dtype=bool)

    @property
    def x(self) -> np.ndarray:
        return self.point.x

    def read(self, vector: PETSc.Vec) -> np.ndarray:
        return np.concatenate([vector.array_r[part] for part in self._fields_in_vector])

    def write(self, values: np.ndarray, vector: PETSc.Vec) -> None:
        array = vector.array
        for part, place in zip(self._fields_in_vector, self._fields_in_x, strict=True):
            array[part] = values[place]

    def new_vector(self, block: int) -> PETSc.Vec:
        return self._layouts[block].duplicate()

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        return [values[self.slices[block]] for block in self.blocks]

    def start_from(self, vector: PETSc.Vec, bounds: VectorBounds | None = None) -> None:
        """Begin a solve. The user may have changed any coefficient, or the nodes of a condition."""
        for part in self._marker.dat:
            part.data_wo[...] = 1
        for bc in self.context.bcs:
            bc.zero(self._marker)
        with self._marker.dat.vec_ro as marks:
            self.unconstrained = self.read(marks) != 0
        if bounds:
            low, high = map(self.read, bounds)
            low[~self.unconstrained], high[~self.unconstrained] = -np.inf, np.inf
            # A lower bound that is the last solution can be above the upper one by round-off.
            above = np.flatnonzero(high < low)
            above = above[np.isclose(low[above], high[above], rtol=1e-12, atol=0)]
            low[above] = high[above]
            if self.sum(np.count_nonzero(~(low <= high))):
                raise InputError("A lower bound is above its upper bound, or one of them is NaN.")
            self.bounds = Bounds(low, high)
        self.move(self.read(vector))

    def record_solve(self) -> None:
        if self.bounds is not None:
            back = np.empty_like(self._order)
            back[self._order] = np.arange(len(back))
            last_solves[self.context.solution] = self.x[back], self.bounds.part(back)

    def move(self, values: np.ndarray, block: int | None = None) -> None:
        """Make `values`, projected onto the bounds, the current point."""
        part = self.slices[block]
        if self.bounds is not None:
            values = np.clip(values, *self.bounds.part(part))
        x = np.empty_like(self.x) if block is None else self.x.copy()
        x[part] = values
        self.return_to(Point(x), block)

    def return_to(self, point: Point, block: int | None = None) -> None:
        """Make `point` current. It differs from the current one in `block` only."""
        self.point = point
        self._callbacks_run.clear()
        for moved in self.blocks if block is None else (block,):
            values = point.x[self.slices[moved]]
            for index, part in self.groups.parts[moved].items():
                with self.context.solution.subfunctions[index].dat.vec_wo as vector:
                    vector.array_w[:] = values[part]

    @contextmanager
    def visiting(self, point: Point, block: int | None) -> Iterator[None]:
        home = self.point
        if point is not home:
            self.return_to(point, block)
        yield
        if point is not home:
            self.return_to(home, block)

    def once(
        self,
        key: Hashable,
        compute: Callable[[], T],
        at: Point | None = None,
        block: int | None = None,
    ) -> T:
        """What `compute` gives at a point, which differs from the current one in `block` only."""
        point = at or self.point
        if key not in point.known:
            with self.visiting(point, block):
                point.known[key] = compute()
        return point.known[key]

    def is_near(self, other: Point, share: float) -> bool:
        """Whether no block's entries differ by more than this share of its largest one."""
        return all(
            self.largest(here - there) <= share * self.largest(here)
            for here, there in zip(self.split(self.x), self.split(other.x), strict=True)
        )

    def call_user(self, callback: Callable[[PETSc.Vec], None] | None) -> None:
        if callback is not None and callback not in self._callbacks_run:
            self._callbacks_run.add(callback)
            with self.context.solution.dat.vec_ro as vector:
                callback(vector)

    def sum(self, local: Any) -> Any:
        return summed(self.comm, local)

    def dot(self, left: np.ndarray, right: np.ndarray) -> float:
        return float(self.sum(left @ right))

    def norms(self, *vectors: np.ndarray) -> np.ndarray:
        return np.sqrt(self.sum([vector @ vector for vector in vectors]))

    def largest(self, vector: np.ndarray) -> float:
        """It is infinite if an entry is NaN, which MPI's maximum would pass to some ranks only."""
        local = float(np.abs(vector).max(initial=0.0))
        local = np.inf if local != local else local
        return local if self.comm.size == 1 else self.comm.allreduce(local, MPI.MAX)
