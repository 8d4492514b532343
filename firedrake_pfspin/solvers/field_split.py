"""What the nonlinear field-split methods have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar

from firedrake import dmhooks
from firedrake.petsc import PETSc

from firedrake_pfspin.errors import InputError, UnsupportedError
from firedrake_pfspin.solvers._firedrake import SolveContext
from firedrake_pfspin.solvers.citation import cite_the_paper
from firedrake_pfspin.solvers.counts import IterationCounts
from firedrake_pfspin.solvers.fields import FieldGroups
from firedrake_pfspin.solvers.iteration import Reason, Step, iterate
from firedrake_pfspin.solvers.options import BlockOptions, options_from_user, read_options
from firedrake_pfspin.solvers.problem import SplitProblem
from firedrake_pfspin.solvers.subproblem import Subproblem

BLOCK_FAILED = Step(reason=Reason.DIVERGED_INNER)

_PETSC_UNLIMITED = -3


class FieldSplitSNES(ABC):
    """A Python SNES context that owns a `SplitProblem` and a `Subproblem` for each block."""

    #: The method's own options are ``<_stem><name>``, with these defaults.
    _stem: ClassVar[str]
    _defaults: ClassVar[Mapping[str, Any]]
    _tolerances: ClassVar[Mapping[str, float]] = {
        "rtol": 1e-6,
        "atol": 1e-7,
        "stol": 1e-8,
        "max_it": 50000,
    }
    #: Options of the outer SNES that start so would have no effect.
    _unused_stems: ClassVar[tuple[str, ...]] = ("ksp_", "pc_", "snes_linesearch_", "npc_")

    def __init__(self) -> None:
        self._counts = IterationCounts()
        self._settings = dict(self._defaults)
        self._blocks: list[Subproblem] = []

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        prefix = snes.getOptionsPrefix() or ""
        self._settings = read_options(prefix, self._stem, self._defaults)
        self._given = options_from_user(prefix)
        for key in self._given:
            if key.startswith(self._unused_stems):
                raise InputError(
                    f"{type(self).__name__} has no use for the option {key}. "
                    f"To set it for the two blocks, write fieldsplit_{key}."
                )
        # PETSc gives a nonlinear preconditioner one iteration and no tolerances.
        if not prefix.endswith("npc_"):
            unset = {k: v for k, v in self._tolerances.items() if f"snes_{k}" not in self._given}
            snes.setTolerances(**unset)
        # The residual of a running crack rises far above its initial value.
        if "snes_divergence_tolerance" not in self._given:
            snes.setDivergenceTolerance(_PETSC_UNLIMITED)
        snes.setUseKSP("ksp_" not in self._unused_stems)

    def solve(self, snes: PETSc.SNES, rhs: PETSc.Vec | None, x: PETSc.Vec) -> None:
        if rhs is not None:
            raise UnsupportedError(
                "The field-split solvers take no right-hand side, such as FAS passes. "
                "Put it into the residual."
            )
        if not self._blocks:
            self._set_up(snes)
        problem = self._problem
        try:
            bounds = snes.getVariableBounds()
        except PETSc.Error:  # PETSc has no other way to say that there are none
            pass
        else:
            problem.set_bounds(*bounds)
        problem.move(problem.read(x))
        with self._blocks[0].active(), self._blocks[1].active(), self._solving(snes):
            iterate(snes, problem, None, lambda: self._step(snes))

    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        for name in self._defaults:
            viewer.printfASCII(f"  {self._stem}{name}: {self._settings[name]}\n")
        if self._blocks:
            merit = "energy" if self._problem.has_energy else "residual (no objective is given)"
            viewer.printfASCII(f"  steps are judged by the {merit}\n  {self._counts}\n")
        for block in self._blocks:
            fields = self._problem.groups.fields[block.block]
            viewer.printfASCII(f"  block {block.block}, fields {list(fields)}:\n")
            block.snes.view(viewer)

    def _set_up(self, snes: PETSc.SNES) -> None:
        cite_the_paper()
        prefix = snes.getOptionsPrefix() or ""
        context = SolveContext(snes.getDM())
        groups = FieldGroups(context.solution.function_space(), prefix + "snes_")
        context.refuse_what_cannot_be_split()
        self._problem = SplitProblem(context, groups)
        blocks = []
        for block in range(2):
            options = BlockOptions(prefix, block, groups.names)
            blocks.append(self._create_block(snes, block, options))
            self._inherit_tolerance(snes, blocks[-1], options)
        self._blocks = blocks
        # Once for each solve of the user's, however often a parent SNES calls this one.
        dmhooks.add_hook(snes.getDM(), setup=self._counts._reset)

    def _paper_block(
        self, snes: PETSc.SNES, block: int, options: BlockOptions, direct: bool, inexact: bool
    ) -> Subproblem:
        """Newton's method with the paper's tolerances, in its variant ND, NK or INK."""
        options.add_defaults(
            {
                "snes_rtol": 1e-6,
                "snes_atol": 1e-7,
                "snes_stol": 0.0,
                # Two blocks under their tolerance can leave the coupled residual above its own.
                "snes_force_iteration": True,
                "ksp_rtol": 1e-4 if inexact else 1e-9,
            }
        )
        factorisation = "cholesky" if self._problem.has_energy else "lu"
        options.add_linear_solver(factorisation if direct else "hypre", "bcgs", snes.comm.size)
        return Subproblem(self._problem, block, snes, options, self._counts)

    def _inherit_tolerance(
        self, snes: PETSc.SNES, block: Subproblem, options: BlockOptions
    ) -> None:
        """The paper's absolute linear tolerance, 1e-9, is a hundredth of the global one."""
        if "ksp_atol" not in options.values:
            block.linear.ksp.setTolerances(atol=min(1e-9, snes.getTolerances()[1] / 100))

    def _sweep(self) -> Step:
        """The multiplicative sweep: solve for block 0, then for block 1."""
        if not all(block.solve() for block in self._blocks):
            return BLOCK_FAILED
        return Step(complete=all(block.converged for block in self._blocks))

    @contextmanager
    def _solving(self, snes: PETSc.SNES) -> Iterator[None]:
        """Surrounds the iterations of one solve."""
        yield

    @abstractmethod
    def _create_block(self, snes: PETSc.SNES, block: int, options: BlockOptions) -> Subproblem: ...

    @abstractmethod
    def _step(self, snes: PETSc.SNES) -> Step:
        """Move the problem to the next iterate."""
