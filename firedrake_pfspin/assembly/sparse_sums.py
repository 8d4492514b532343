"""An AIJ matrix whose values lie in one array of ours, to which the loops add."""

import ctypes
from collections.abc import Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._backend.arrays import distinct
from firedrake_pfspin._backend.data import global_nodes, layout_of
from firedrake_pfspin._backend.native import load_native
from firedrake_pfspin.assembly.entries import Entries, owned
from firedrake_pfspin.assembly.loops import Loop


class SparseSums:
    """`values` has PETSc's diagonal part of this rank's rows, their other part, the entries of
    other ranks' rows, and room for what nobody needs.

    The pattern is found for pairs of nodes, each of which is one number: row * columns + column.
    """

    def __init__(self, loops: Sequence[Loop], test: Any, trial: Any) -> None:
        self._loops, self._comm = loops, test.comm
        self._shape = height, width = test.block_size, trial.block_size
        self._rows, self._columns = (
            layout_of(each).getOwnershipRanges().astype(np.int64) // each.block_size
            for each in (test, trial)
        )
        self._stride, rank = max(int(self._columns[-1]), 1), self._comm.rank
        numbers = [global_nodes(each).astype(np.int64) for each in (test, trial)]
        self._is_needed = [np.ones(len(each), bool) for each in numbers]
        keys = [self._keys(loop, *numbers) for loop in loops]
        # A field that lives in a subdomain has rows that no element touches. They need a diagonal.
        is_square = self._rows[-1] * height == self._columns[-1] * width and height == width
        diagonal = np.arange(*self._rows[rank : rank + 2] * is_square) * (self._stride + 1)
        touched = distinct(np.concatenate([diagonal, *(each.ravel() for each in keys)]))
        sent = np.split(touched, np.searchsorted(touched, self._rows * self._stride))[1:-1]
        own, sent[rank] = sent[rank], touched[:0]
        received = self._comm.alltoall(sent)
        if self._comm.size > 1:
            own = distinct(np.concatenate([own, *received]))

        self._pairs = np.concatenate([*sent[:rank], own, *sent[rank:]])
        self._lay_out(own, slice(before := sum(map(len, sent[:rank])), before + len(own)))
        for loop, each in zip(loops, keys, strict=True):
            loop.add_at(self._places(each), len(self.values) - width)
        self._owners = self._star_forest(received) if self._comm.size > 1 else None
        self.matrix = self._matrix(layout_of(test), layout_of(trial))
        del self._pairs, self._corners, self._steps

    def assemble_where(self, axis: int, is_needed: np.ndarray) -> None:
        """Another rank's nodes count as needed, which saves asking."""
        nodes, size = self._is_needed[axis], self._shape[axis]
        nodes[: len(is_needed) // size] = reduce(np.logical_or, is_needed.reshape(-1, size).T)
        self.assemble((axis, nodes))

    def assemble(self, only: tuple[int, np.ndarray] | None = None) -> None:
        self.values.view(np.uint8).fill(0)  # as bytes, which is twice as fast
        for loop in self._loops:
            loop.run(self.values, only)
        if self._owners is not None:
            exchange = MPI.DOUBLE, self.values[self._own_size :], self.values, MPI.SUM
            self._owners.reduceBegin(*exchange)
            self._owners.reduceEnd(*exchange)
        self.matrix.assemble()

    def entries(self) -> Entries:
        def values() -> np.ndarray:
            self.assemble()
            return self.values[: self._own_size]

        rows = [np.repeat(owned(self.matrix), np.diff(starts)) for starts, *_ in self._parts]
        first = self.matrix.getOwnershipRangeColumn()[0]
        columns = [self._parts[0][1] + first, self._far_columns]
        return Entries(np.concatenate(rows), np.concatenate(columns), values)

    def _keys(self, loop: Loop, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """A number is negative where `restrict` has removed the node."""
        down, across = rows[loop.nodes(0)][:, :, None], columns[loop.nodes(1)][:, None, :]
        return np.where((down < 0) | (across < 0), -1, down * self._stride + across)

    def _lay_out(self, own: np.ndarray, among_pairs: slice) -> None:
        """A pair's block starts at its corner, and goes on by its step from row to row."""
        (height, width), rank = self._shape, self._comm.rank
        rows, columns = np.divmod(own, self._stride)
        rows -= self._rows[rank]
        first, last = self._columns[rank : rank + 2]
        is_near = (first <= columns) & (columns < last)
        # The last pair stands for those that are dropped.
        self._corners, self._steps = np.zeros((2, len(self._pairs) + 1), PETSc.IntType)
        self._parts, size = [], 0
        for is_in, offset in ((is_near, first), (~is_near, 0)):
            counts = np.bincount(rows[is_in], minlength=self._rows[rank + 1] - self._rows[rank])
            before = (np.cumsum(counts) - counts)[rows[is_in]]
            corners = width * (np.arange(len(before)) + (height - 1) * before)
            steps = width * counts[rows[is_in]]
            self._corners[among_pairs][is_in], self._steps[among_pairs][is_in] = (
                size + corners,
                steps,
            )
            indices = np.empty(len(corners) * height * width, PETSc.IntType)
            for a, b in np.ndindex(height, width):
                indices[corners + a * steps + b] = (columns[is_in] - offset) * width + b
            starts = np.append(0, np.cumsum(np.repeat(counts * width, height)))
            self._parts.append((starts.astype(PETSc.IntType), indices, size))
            size += len(indices)
        self._own_size, self._far_columns = size, indices.copy()  # PETSc renumbers its own
        is_foreign = np.ones(len(self._corners), bool)
        is_foreign[among_pairs] = False
        self._corners[is_foreign] = size + height * width * np.arange(is_foreign.sum())
        self._steps[is_foreign] = width
        self.values = np.zeros(size + height * width * is_foreign.sum())

    def _places(self, keys: np.ndarray) -> np.ndarray:
        """Of each row of each block. The rows' axis comes before the keys' last one."""
        pairs = np.where(keys < 0, len(self._pairs), np.searchsorted(self._pairs, keys))[
            ..., None, :
        ]
        rows = np.arange(self._shape[0], dtype=PETSc.IntType)[:, None]
        return self._corners[pairs] + rows * self._steps[pairs]

    def _star_forest(self, received: list[np.ndarray]) -> PETSc.SF:
        """From the entries of other ranks' rows to their places there."""
        within = np.arange(self._shape[1], dtype=PETSc.IntType)
        places = self._comm.alltoall(
            [(self._places(keys[:, None]) + within).ravel() for keys in received]
        )
        ranks = np.repeat(np.arange(self._comm.size), [len(each) for each in places])
        remote = np.column_stack([ranks, np.concatenate(places)]).astype(PETSc.IntType)
        forest = PETSc.SF().create(self._comm)
        forest.setGraph(self._own_size, None, remote.ravel())
        return forest

    def _matrix(self, rows: PETSc.Vec, columns: PETSc.Vec) -> PETSc.Mat:
        parts = [
            (starts, indices, self.values[first : first + len(indices)])
            for starts, indices, first in self._parts
        ]
        sizes = rows.getSizes(), columns.getSizes()
        matrix = PETSc.Mat().createAIJWithArrays(
            sizes, tuple(parts) if self._comm.size > 1 else parts[0], self._shape, self._comm
        )
        matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        library = load_native(self._comm, Path(__file__).with_name("products.c"))
        near = matrix.getDiagonalBlock()
        if error := library.use_block_products(ctypes.c_void_p(near.handle), *self._shape):
            raise PETSc.Error(error)
        return matrix
