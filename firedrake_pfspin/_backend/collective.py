"""Work that one rank does for all, and sums over all."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from firedrake_pfspin.errors import PfspinError

T = TypeVar("T")


def on_root(comm: MPI.Comm, task: Callable[[], T]) -> T | None:
    """Run `task` on rank 0 and return its result there. What it raises, every rank raises."""
    result, error = None, None
    if comm.rank == 0:
        try:
            result = task()
        except Exception as caught:
            error = caught
    # A foreign exception may not survive pickling.
    is_plain = error is None or isinstance(error, PfspinError)
    shared = comm.bcast(error if is_plain else RuntimeError(f"Rank 0 failed: {error!r}"))
    if shared is not None:
        raise error or shared
    return result


def from_root(comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Like `on_root`, but every rank gets the result."""
    return comm.bcast(on_root(comm, task))


def summed(comm: MPI.Comm, local: Any) -> Any:
    """Of a number or an array. It is for inner loops, where ``allreduce`` would pickle."""
    if comm.size == 1:
        return local
    total = np.array(local, dtype=float)
    comm.Allreduce(MPI.IN_PLACE, total)
    return total[()]
