"""Iteration counts, global and per block."""

from copy import deepcopy
from dataclasses import dataclass, field

from firedrake import NonlinearVariationalSolver
from firedrake.petsc import PETSc


@dataclass
class IterationCounts:
    """The iterations of one solve. The lists have an entry for each of the two blocks.

    A block's linear iterations include those that the global step asks of it.
    """

    nonlinear: int = 0
    linear: int = 0
    block_nonlinear: list[int] = field(default_factory=lambda: [0, 0])
    block_linear: list[int] = field(default_factory=lambda: [0, 0])

    def _add(self, other: "IterationCounts") -> None:
        self.nonlinear += other.nonlinear
        self.linear += other.linear
        for block in range(2):
            self.block_nonlinear[block] += other.block_nonlinear[block]
            self.block_linear[block] += other.block_linear[block]

    def _reset(self) -> None:
        self.nonlinear = self.linear = 0
        self.block_nonlinear[:] = self.block_linear[:] = (0, 0)


def iteration_counts(solver: NonlinearVariationalSolver) -> IterationCounts:
    """The counts of the last ``solver.solve()``, whichever method it used."""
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
