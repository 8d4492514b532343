"""The rows that separate the ranks' parts of a matrix, and their Schur complement."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from firedrake_pfspin._backend.arrays import distinct
from firedrake_pfspin.solvers.linear.elimination import Rows


class Interface:
    """Where two ranks' nodes are coupled, that of the lower rank is on the interface.

    `sides` are this rank's rows, from `first` on, of a matrix and perhaps of its transpose.
    """

    def __init__(self, comm: MPI.Comm, sides: Sequence[Rows], first: int, block: int) -> None:
        self._comm = comm
        count = len(sides[0].starts) - 1
        rows = [np.repeat(np.arange(count, dtype=np.int32), np.diff(s.starts)) for s in sides]
        nodes = np.concatenate(
            [
                first + each[side.columns >= first + count]
                for each, side in zip(rows, sides, strict=True)
            ]
            + [side.columns[side.columns < first] for side in sides]
        )
        numbers = _rows_of(np.concatenate(comm.allgather(_rows_of(nodes, block))), block)
        self.size = len(numbers)
        #: Where this rank's rows stand on the interface.
        self.part = slice(*np.searchsorted(numbers, [first, first + count]))
        is_shared = np.zeros(count, bool)
        is_shared[numbers[self.part] - first] = True
        #: This rank's rows, by their numbers in its part of a vector.
        self.own, self.interior = np.flatnonzero(is_shared), np.flatnonzero(~is_shared)

        place_of = np.full(count + 1, -1, np.int32)
        place_of[self.interior] = np.arange(len(self.interior))
        self._columns, outer = [], []
        for (_, columns, _), each in zip(sides, rows, strict=True):
            is_near = (first <= columns) & (columns < first + count)
            places = place_of[np.where(is_near, columns - first, -1)]
            outer.append(np.flatnonzero((places < 0) & ~is_shared[each]))
            self._columns.append(places.clip(0, out=places))
        reached = [side.columns[entries] for side, entries in zip(sides, outer, strict=True)]
        touched = _rows_of(np.concatenate(reached), block)
        #: The rows of the interface that this rank's interior is coupled to.
        self.touched = np.searchsorted(numbers, touched)
        for places, entries, columns in zip(self._columns, outer, reached, strict=True):
            places[entries] = len(self.interior) + np.searchsorted(touched, columns)

        entries = np.flatnonzero(is_shared[rows[0]])
        self._between = entries[np.isin(sides[0].columns[entries], numbers)]
        ends = first + rows[0][self._between], sides[0].columns[self._between]
        self._find_pattern(*(np.searchsorted(numbers, each) for each in ends))

    def _find_pattern(self, rows: np.ndarray, columns: np.ndarray) -> None:
        """Each rank brings its entries between rows of the interface, and a dense block."""
        keys = [
            np.append(links, touched[:, None] * self.size + touched)
            for links, touched in self._comm.allgather((rows * self.size + columns, self.touched))
        ]
        self._counts, entries = [len(each) for each in keys], np.concatenate(keys)
        pairs = distinct(entries)
        self._places = np.searchsorted(pairs, entries).astype(np.int32)
        starts = np.searchsorted(pairs, np.arange(self.size + 1) * self.size)
        columns = pairs - np.repeat(np.arange(self.size) * self.size, np.diff(starts))
        self.pattern = starts.astype(np.int32), columns.astype(np.int32)

    def renumbered(self, sides: Sequence[Rows]) -> list[Rows]:
        """In the interior's rows, the columns are the interior's and then those `touched`."""
        return [side._replace(columns=c) for side, c in zip(sides, self._columns, strict=True)]

    def schur_complement(self, rows: Rows, added: np.ndarray) -> Rows:
        """Every rank gets all of it. `added` is from the elimination of this rank's interior."""
        values = np.empty(len(self._places))
        self._comm.Allgatherv(np.append(rows.values[self._between], added), (values, self._counts))
        return Rows(*self.pattern, np.bincount(self._places, values))


def _rows_of(rows: np.ndarray, block: int) -> np.ndarray:
    """All rows of their nodes, in order."""
    return (distinct(rows // block)[:, None] * block + np.arange(block)).ravel()
