"""Iteration counts, global and per block."""

from copy import deepcopy
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Self

from firedrake import NonlinearVariationalSolver, dmhooks
from firedrake.petsc import PETSc


@dataclass
class IterationCounts:
    """The iterations of one solve. The lists have an entry for each block.

    A block's linear iterations include those that the global step asks of it.
    """

    nonlinear: int = 0
    linear: int = 0
    block_nonlinear: list[int] = field(default_factory=lambda: [0, 0])
    block_linear: list[int] = field(default_factory=lambda: [0, 0])

    def __add__(self, other: Self) -> "IterationCounts":
        lists = (
            [*map(sum, zip_longest(getattr(self, name), getattr(other, name), fillvalue=0))]
            for name in ("block_nonlinear", "block_linear")
        )
        return IterationCounts(self.nonlinear + other.nonlinear, self.linear + other.linear, *lists)


def reset_for_each_solve(counts: IterationCounts, dm: PETSc.DM, blocks: int) -> None:
    """Of the user's, however often a parent SNES calls the one that counts."""

    def reset() -> None:
        counts.nonlinear = counts.linear = 0
        counts.block_nonlinear, counts.block_linear = [0] * blocks, [0] * blocks

    dmhooks.add_hook(dm, setup=reset, call_setup=True)


def iteration_counts(solver: NonlinearVariationalSolver) -> IterationCounts:
    """The counts of the last ``solver.solve()``, whichever method it used."""
    if sums := getattr(solver, "summed_counts", None):  # of a solve that took several
        return deepcopy(sums)
    snes = solver.snes
    outer = _recorded(snes)
    counts = _recorded(snes.getNPC() if snes.hasNPC() else snes.getKSP().getPC()) or outer
    counts = counts or IterationCounts()
    counts.linear = outer.linear if outer else snes.getLinearSolveIterations()
    counts.nonlinear = snes.getIterationNumber()
    return counts


def _recorded(solver: PETSc.SNES | PETSc.PC) -> IterationCounts | None:
    context = solver.getPythonContext() if solver.getType() == "python" else None
    return deepcopy(getattr(context, "counts", None))
