"""Iteration counts, global and per block."""

from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from itertools import zip_longest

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

    def _add(self, other: "IterationCounts") -> None:
        self.nonlinear += other.nonlinear
        self.linear += other.linear
        for name in ("block_nonlinear", "block_linear"):
            pairs = zip_longest(getattr(self, name), getattr(other, name), fillvalue=0)
            setattr(self, name, [mine + theirs for mine, theirs in pairs])

    def _reset(self, blocks: int) -> None:
        self.nonlinear = self.linear = 0
        self.block_nonlinear, self.block_linear = [0] * blocks, [0] * blocks

    def _reset_for_each_solve(self, dm: PETSc.DM, blocks: int) -> None:
        """Of the user's, however often a parent SNES calls the one that counts."""
        dmhooks.add_hook(dm, setup=partial(self._reset, blocks), call_setup=True)


def iteration_counts(solver: NonlinearVariationalSolver) -> IterationCounts:
    """The counts of the last ``solver.solve()``, whichever method it used."""
    if sums := getattr(solver, "_all_counts", None):  # of a solve that took several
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
    return deepcopy(getattr(context, "_counts", None))
