"""Where a stiffness matrix has cracks."""

import numpy as np
from firedrake.petsc import PETSc

#: A node in a crack has less than this share of the stiffness of one that is `_REACH` cells away.
#: The stiffness grows with the square of the distance, so this holds for cells of any size.
_SOFT, _REACH = 0.1, 2


def soft_rows(matrix: PETSc.Mat) -> np.ndarray:
    """For each of this rank's rows. This is collective."""
    starts, columns, values = matrix.getValuesCSR()
    size, (first, last) = matrix.getBlockSize(), matrix.getOwnershipRange()
    rows = np.repeat(np.arange(last - first, dtype=np.int32), np.diff(starts))
    is_own = np.flatnonzero((columns - first) // size == rows // size)
    nodal = np.zeros((last - first, size))
    nodal[rows[is_own], columns[is_own] % size] = values[is_own]
    # A constrained row has only its diagonal entry, of any size.
    is_free = (
        np.add.reduceat(values != 0, starts[:-1], dtype=np.int32) > 1 if len(rows) else rows > 0
    )
    stiffness = _condensed(nodal.reshape(-1, size, size)).ravel() * is_free

    # One row of each node has all its neighbours.
    is_first = np.zeros(last - first, bool)
    is_first[::size] = True
    lengths = np.diff(starts)[::size]
    neighbours = columns[np.repeat(is_first, np.diff(starts))]
    nearby = matrix.createVecRight()
    needed, places = np.unique(neighbours, return_inverse=True)
    gathered = PETSc.Vec().createSeq(len(needed), comm=PETSc.COMM_SELF)
    indices = PETSc.IS().createGeneral(needed, PETSc.COMM_SELF)
    scatter = PETSc.Scatter().create(nearby, indices, gathered, None)
    nearby.array[:] = stiffness
    for _ in range(_REACH):
        scatter.scatter(nearby, gathered)
        largest = (
            np.maximum.reduceat(gathered.array_r[places], np.cumsum(lengths) - lengths)
            if len(rows)
            else rows
        )
        nearby.array[:] = np.repeat(largest, size)
    is_soft = is_free & (stiffness < _SOFT * nearby.array_r)
    for each in (scatter, nearby):
        each.destroy()
    return is_soft


def _condensed(nodal: np.ndarray) -> np.ndarray:
    """Each row's stiffness while the node's others are free. With a split of the energy, a broken
    node is soft in one direction only, which need not be an axis."""
    diagonal = np.abs(np.einsum("nii->ni", nodal))
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = 1 - np.abs(nodal * nodal.transpose(0, 2, 1)) / (
            diagonal[:, :, None] * diagonal[:, None, :]
        )
    shares[:, range(nodal.shape[1]), range(nodal.shape[1])] = 1
    return diagonal * np.nan_to_num(shares, nan=1.0, neginf=1.0).clip(0).min(axis=2)
