"""The rows that separate the ranks' parts of a matrix, and their Schur complement."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from firedrake_pfspin.arrays import distinct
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
            [first + each[side.columns >= first + count] for each, side in zip(rows, sides, strict=True)]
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

        self._is_inner = [~is_shared[each] for each in rows]
        inner = [side.columns[mask] for side, mask in zip(sides, self._is_inner, strict=True)]
        place_of = np.full(count + 1, -1, np.int32)
        place_of[self.interior] = np.arange(len(self.interior))

        def places(columns: np.ndarray) -> np.ndarray:
            """In the interior, or else -1."""
            return place_of[np.where((first <= columns) & (columns < first + count), columns - first, -1)]

        local = [places(columns) for columns in inner]
        outer = [columns[each < 0] for columns, each in zip(inner, local, strict=True)]
        touched = _rows_of(np.concatenate(outer), block)
        #: The rows of the interface that this rank's interior is coupled to.
        self.touched = np.searchsorted(numbers, touched)
        self._patterns = []
        for side, each, columns in zip(sides, local, outer, strict=True):
            each[each < 0] = len(self.interior) + np.searchsorted(touched, columns)
            starts = np.append(0, np.cumsum(np.diff(side.starts)[self.interior]))
            self._patterns.append((starts.astype(np.int32), each))

        entries = np.flatnonzero(~self._is_inner[0])
        self._between = entries[np.isin(sides[0].columns[entries], numbers)]
        ends = first + rows[0][self._between], sides[0].columns[self._between]
        self._find_pattern(*(np.searchsorted(numbers, each) for each in ends))

    def _find_pattern(self, rows: np.ndarray, columns: np.ndarray) -> None:
        """Each rank brings its entries between rows of the interface, and a dense block."""
        keys = [
            np.append(links, touched[:, None] * self.size + touched)
            for links, touched in self._comm.allgather((rows * self.size + columns, self.touched))
        ]
        self._counts = [len(each) for each in keys]
        pairs, places = np.unique(np.concatenate(keys), return_inverse=True)
        self._places = places.astype(np.int32)
        starts = np.searchsorted(pairs, np.arange(self.size + 1) * self.size)
        self.pattern = starts.astype(np.int32), (pairs % max(self.size, 1)).astype(np.int32)

    def interior_of(self, sides: Sequence[Rows]) -> list[Rows]:
        """Their columns are the interior's, and then those that are `touched`."""
        parts = zip(self._patterns, sides, self._is_inner, strict=True)
        return [Rows(*pattern, side.values[mask]) for pattern, side, mask in parts]

    def schur_complement(self, rows: Rows, added: np.ndarray) -> Rows:
        """Every rank gets all of it. `added` is from the elimination of this rank's interior."""
        values = np.empty(len(self._places))
        self._comm.Allgatherv(np.append(rows.values[self._between], added), (values, self._counts))
        return Rows(*self.pattern, np.bincount(self._places, values))


def _rows_of(rows: np.ndarray, block: int) -> np.ndarray:
    """All rows of their nodes, in order."""
    return (distinct(rows // block)[:, None] * block + np.arange(block)).ravel()
