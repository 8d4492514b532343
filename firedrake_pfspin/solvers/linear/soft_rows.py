"""Where a stiffness matrix has cracks."""

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin._backend.arrays import distinct

#: A node in a crack has less than this share of the stiffness of one that is `_REACH` cells away.
#: The stiffness grows with the square of the distance, so this holds for cells of any size.
_SOFT, _REACH = 0.1, 2


class SoftRows:
    """For matrices with the pattern of `matrix`. It is collective."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        starts, columns, _ = matrix.getValuesCSR()
        size, (first, last) = matrix.getBlockSize(), matrix.getOwnershipRange()
        rows = np.repeat(np.arange(last - first, dtype=np.int32), np.diff(starts))
        #: The entries between a node's own rows, and their places in its dense block.
        self._own = np.flatnonzero((columns - first) // size == rows // size)
        self._places = rows[self._own], columns[self._own] % size

        # One row of each node has all its neighbours.
        neighbours, lengths = columns[rows % size == 0], np.diff(starts)[::size]
        needed, self._firsts = distinct(neighbours), np.cumsum(lengths) - lengths
        self._neighbours = np.searchsorted(needed, neighbours).astype(np.int32)
        self._nearby = matrix.createVecRight()
        self._gathered = PETSc.Vec().createSeq(len(needed), comm=PETSc.COMM_SELF)
        indices = PETSc.IS().createGeneral(needed, PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._nearby, indices, self._gathered, None)

    def of(self, matrix: PETSc.Mat) -> np.ndarray:
        """For each of this rank's rows."""
        (starts, _, values), size = matrix.getValuesCSR(), matrix.getBlockSize()
        nodal = np.zeros((len(starts) - 1, size))
        nodal[self._places] = values[self._own]
        # A constrained row has only its diagonal entry, of any size.
        is_free = np.add.reduceat(values != 0, starts[:-1], dtype=np.int32) > 1
        self._nearby.array[:] = stiffness = _condensed(nodal.reshape(-1, size, size)) * is_free
        for _ in range(_REACH):
            self._scatter.scatter(self._nearby, self._gathered)
            largest = np.maximum.reduceat(self._gathered.array_r[self._neighbours], self._firsts)
            self._nearby.array[:] = np.repeat(largest, size)
        return is_free & (stiffness < _SOFT * self._nearby.array_r)


def _condensed(nodal: np.ndarray) -> np.ndarray:
    """Each row's stiffness while the node's others are free. With a split of the energy, a broken
    node is soft in one direction only, which need not be an axis."""
    diagonal = np.abs(np.einsum("nii->ni", nodal))
    with np.errstate(divide="ignore", invalid="ignore"):
        couplings = np.abs(nodal * nodal.transpose(0, 2, 1))
        shares = 1 - couplings / (diagonal[:, :, None] * diagonal[:, None, :])
    shares[:, range(nodal.shape[1]), range(nodal.shape[1])] = 1
    return (diagonal * np.nan_to_num(shares, nan=1.0, neginf=1.0).clip(0).min(axis=2)).ravel()
