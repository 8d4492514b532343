"""What the methods on blocks of fields have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, ClassVar

from firedrake import ConvergenceError
from firedrake.petsc import PETSc

from firedrake_pfspin._backend.context import SolveContext, after_each_solve
from firedrake_pfspin.errors import InputError, UnsupportedError
from firedrake_pfspin.solvers.blocks.options import BlockOptions, options_from_user, read_options
from firedrake_pfspin.solvers.blocks.paper_subproblem import PaperSubproblem
from firedrake_pfspin.solvers.blocks.subproblem import Subproblem
from firedrake_pfspin.solvers.citation import cite_the_paper
from firedrake_pfspin.solvers.convergence.counts import IterationCounts, reset_for_each_solve
from firedrake_pfspin.solvers.convergence.iteration import Step, iterate
from firedrake_pfspin.solvers.convergence.merit import Merit
from firedrake_pfspin.solvers.convergence.not_finite import explain_nan
from firedrake_pfspin.solvers.convergence.scaled_residual import ScaledResidual
from firedrake_pfspin.solvers.convergence.stopping import PAPER_TOLERANCES, SOLVED, StoppingTest
from firedrake_pfspin.solvers.problem.bounds import VectorBounds, variable_bounds
from firedrake_pfspin.solvers.problem.field_forms import FieldForms
from firedrake_pfspin.solvers.problem.roles import find_roles
from firedrake_pfspin.solvers.problem.split_problem import SplitProblem

_PETSC_UNLIMITED = -3


class FieldSplitSNES(ABC):
    """A Python SNES context that owns a `SplitProblem`, and a `Subproblem` for each block."""

    #: The method's own options are ``<_stem><name>``, with these defaults.
    _stem: ClassVar[str]
    _defaults: ClassVar[Mapping[str, Any]]
    _tolerances: ClassVar[Mapping[str, float]] = PAPER_TOLERANCES
    _default_scaled_tol: ClassVar[float] = SOLVED
    #: Options of the outer SNES that start so would have no effect.
    _unused_stems: ClassVar[tuple[str, ...]] = ("ksp_", "pc_", "snes_linesearch_", "npc_")

    def __init__(self) -> None:
        self.counts = IterationCounts()
        self._settings = dict(self._defaults)
        self._scaled_tol = self._default_scaled_tol
        self._blocks: list[Subproblem] = []
        self._given: Mapping[str, Any] = {}
        self._is_set_up = False
        self._failure = ""

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        prefix = snes.getOptionsPrefix() or ""
        self._settings = read_options(prefix, self._stem, self._defaults)
        self._scaled_tol = read_options(prefix, "snes_scaled_", {"tol": self._scaled_tol})["tol"]
        self._given = options_from_user(prefix)
        for key in self._given:
            if key.startswith(self._unused_stems):
                raise InputError(
                    f"{type(self).__name__} has no use for the option {key}. "
                    f"To set it for the blocks, write fieldsplit_{key}."
                )
        # PETSc gives a nonlinear preconditioner one iteration and no tolerances.
        set_default_tolerances(
            snes, {} if prefix.endswith("npc_") else self._tolerances, self._given
        )
        snes.setUseKSP("ksp_" not in self._unused_stems)

    def solve(self, snes: PETSc.SNES, rhs: PETSc.Vec | None, x: PETSc.Vec) -> None:
        if rhs is not None:
            raise UnsupportedError(
                "The field-split solvers take no right-hand side, such as FAS passes. "
                "Put it into the residual."
            )
        problem = self.start_at(snes, x)
        with _active(self._blocks), self._solving(snes):
            iterate(snes, problem, None, lambda: self._step(snes), self._test)
        problem.record_solve()
        self._failure = explain_nan(snes, problem) if snes.getConvergedReason() < 0 else ""

    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        viewer.printfASCII(f"  snes_scaled_tol: {self._scaled_tol}\n")
        for name in self._defaults:
            viewer.printfASCII(f"  {self._stem}{name}: {self._settings[name]}\n")
        if self._is_set_up:
            groups = self._problem.groups
            for phase in groups.phase_blocks:
                viewer.printfASCII(f"  the phase field is block {groups.numbers[phase]}\n")
            viewer.printfASCII(f"  steps are judged by the {self._merit}\n  {self.counts}\n")
        for block in self._blocks:
            fields = self._problem.groups.fields[block.block]
            viewer.printfASCII(f"  block {block.number}, fields {list(fields)}:\n")
            block.snes.view(viewer)

    def energy(self) -> float | None:
        return self._problem.energy() if self._is_set_up and self._problem.has_energy else None

    def start_at(self, snes: PETSc.SNES, x: PETSc.Vec) -> SplitProblem:
        """Move to the initial guess. The first time, set everything up there."""
        if not self._is_set_up:
            self._problem = _split_problem(snes)
        self._problem.start_from(x, variable_bounds(snes))
        if not self._is_set_up:
            self._set_up(snes)
            self._is_set_up = True
        if not self._problem.is_finite():
            self._leave_undefined_guess(snes)
        return self._problem

    def _set_up(self, snes: PETSc.SNES) -> None:
        reset_for_each_solve(self.counts, snes.getDM(), len(self._problem.blocks))
        after_each_solve(snes.getDM(), self._raise_failure)
        measure = ScaledResidual(self._problem)
        self._merit = Merit(self._problem, measure)
        tolerances = self._tolerances, self._scaled_tol, "snes_atol" in self._given
        self._stopping = StoppingTest(measure, *tolerances)
        self._blocks = self._create_blocks(snes)

    def _leave_undefined_guess(self, snes: PETSc.SNES) -> None:
        """A driving force may be 0/0 at rest. A staggered loop never sees that: it solves for the
        displacement first. So do we."""
        problem = self._problem
        self._merit.measure.start()
        blocks = self._blocks or self._paper_blocks(snes, direct=True, inexact=False)
        with _active(blocks):
            for block in blocks:
                if not problem.is_finite():
                    block.solve()
        snes.setIterationNumber(0)
        self._failure = "" if problem.is_finite() else explain_nan(snes, problem)

    def _raise_failure(self) -> None:
        failure, self._failure = self._failure, ""
        if failure:
            raise ConvergenceError(failure)

    def _block_options(self, snes: PETSc.SNES, block: int) -> BlockOptions:
        groups = self._problem.groups
        return BlockOptions(snes.getOptionsPrefix() or "", groups.numbers[block], groups.names)

    def _paper_blocks(self, snes: PETSc.SNES, direct: bool, inexact: bool) -> list[Subproblem]:
        shared = (self.counts, self._stopping, direct, inexact)
        return [
            PaperSubproblem(self._merit, block, snes, self._block_options(snes, block), *shared)
            for block in self._problem.blocks
        ]

    @contextmanager
    def _solving(self, snes: PETSc.SNES) -> Iterator[None]:
        """Surrounds the iterations of one solve."""
        yield

    def _test(self, snes: PETSc.SNES, iteration: int, *norms: float) -> None:
        self._stopping.apply(snes, iteration, *norms)

    @abstractmethod
    def _create_blocks(self, snes: PETSc.SNES) -> list[Subproblem]: ...

    @abstractmethod
    def _step(self, snes: PETSc.SNES) -> Step:
        """Move the problem to the next iterate."""


@contextmanager
def _active(blocks: Sequence[Subproblem]) -> Iterator[None]:
    with ExitStack() as stack:
        for block in blocks:
            stack.enter_context(block.active())
        yield


def problem_of(snes: PETSc.SNES, x: PETSc.Vec, bounds: VectorBounds | None) -> SplitProblem | None:
    """The problem, at `x`, of a nonlinear preconditioner that is one of our methods."""
    method = snes.getPythonContext() if snes.getType() == "python" else None
    if not isinstance(method, FieldSplitSNES):
        return None
    if bounds:
        snes.setVariableBounds(*bounds)
    return method.start_at(snes, x)


def known_energy(snes: PETSc.SNES) -> float | None:
    """For a monitor: the objective at the iterate, if one of our methods has it anyway."""
    method = snes.getPythonContext() if snes.getType() == "python" else None
    return method.energy() if isinstance(method, FieldSplitSNES) else None


def set_default_tolerances(
    snes: PETSc.SNES, tolerances: Mapping[str, float], given: Mapping[str, Any]
) -> None:
    snes.setTolerances(**{k: v for k, v in tolerances.items() if f"snes_{k}" not in given})
    # The residual of a running crack rises far above its initial value.
    if "snes_divergence_tolerance" not in given:
        snes.setDivergenceTolerance(_PETSC_UNLIMITED)


def _split_problem(snes: PETSc.SNES) -> SplitProblem:
    cite_the_paper()
    context = SolveContext(snes.getDM())
    prefix = f"{snes.getOptionsPrefix() or ''}snes_"
    if obstacle := context.obstacle():
        raise UnsupportedError(f"The field-split solvers cannot honour {obstacle}.")
    forms = FieldForms(context)
    return SplitProblem(forms, find_roles(forms, prefix))
