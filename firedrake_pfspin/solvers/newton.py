"""Monolithic Newton, with a Jacobian that is shifted until the step descends."""

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin._backend.context import SolveContext
from firedrake_pfspin._backend.data import layout_of
from firedrake_pfspin._backend.database import options_under
from firedrake_pfspin._backend.forms import sub_block
from firedrake_pfspin.assembly.real import is_real
from firedrake_pfspin.errors import UnsupportedError
from firedrake_pfspin.solvers.blocks.line_search import backtrack, search_descent, search_residual
from firedrake_pfspin.solvers.blocks.subproblem import Subproblem
from firedrake_pfspin.solvers.convergence.iteration import Reason, Step
from firedrake_pfspin.solvers.convergence.stopping import PAPER_TOLERANCES
from firedrake_pfspin.solvers.field_split import FieldSplitSNES
from firedrake_pfspin.solvers.steps.monolithic import MonolithicSystem, distinct_matrices
from firedrake_pfspin.solvers.steps.petsc_method import PetscMethod

_LEAST_SHIFT = 1e-3
#: This shift leaves the phase field where it is.
_FREEZING_SHIFT = 1e8
_GROWTH = 4.0
#: Without a minimum to descend to, a step may change a phase field by this much.
_LARGEST_CHANGE = 0.25


class Newton(FieldSplitSNES):
    r"""Solve :math:`(J + \mu D_c) p = -F` for all fields at once, and search along p.

    :math:`D_c` is the diagonal of the phase field's block. J is indefinite while a crack runs,
    so :math:`\mu` is raised until it is not, and falls to 0 again after full steps.

    ``ksp_`` and ``pc_`` options reach the linear solver, as in any SNES::

        {"snes_type": "python", "snes_python_type": "firedrake_pfspin.Newton"}

    With ``snes_newton_shift`` (true) off, with a line search or a nonlinear preconditioner of
    your choice, or on a problem that has no blocks, this is PETSc's ``newtonls``.
    """

    _stem = "snes_newton_"
    _defaults = {"shift": True}
    _tolerances = {**PAPER_TOLERANCES, "stol": 0.0, "max_it": 2000}
    _unused_stems = ()
    _plain: PetscMethod | None = None
    _shift, _modes_of_u = 0.0, 0

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        super().setFromOptions(snes)
        space = SolveContext(snes.getDM()).solution.function_space()
        if any(map(is_real, space)):
            # PETSc is about to show the matrix to MUMPS, which crashes on Firedrake's Real blocks.
            sizes = layout_of(space).getSizes()
            empty = PETSc.Mat().createAIJ((sizes, sizes), nnz=0, comm=snes.comm)
            empty.assemble()
            snes.setJacobian(snes.getJacobian()[2][0], empty, empty)

    def solve(self, snes: PETSc.SNES, rhs: PETSc.Vec | None, x: PETSc.Vec) -> None:
        if not (self._is_set_up or self._plain or (rhs is None and self._can_shift(snes, x))):
            _refuse_borders(snes)
            options = {"snes_type": "newtonls"} | self._line_search_options(snes)
            self._plain = PetscMethod(snes, options)
        if self._plain is None:
            super().solve(snes, rhs, x)
        else:
            self._plain.solve(snes, rhs, x)
            self.counts.linear = self._plain.snes.getLinearSolveIterations()

    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        if self._plain is None:
            super().view(snes, viewer)
        else:
            self._plain.snes.view(viewer)

    def _line_search_options(self, snes: PETSc.SNES) -> dict[str, str]:
        options = options_under(snes.getOptionsPrefix() or "")
        # Firedrake adds "basic" to a dictionary that names no line search. The preset names one.
        given = options if "snes_newton_shift" in options else self._given
        return {k: v for k, v in given.items() if k.startswith("snes_linesearch_")}

    def _can_shift(self, snes: PETSc.SNES, x: PETSc.Vec) -> bool:
        context = SolveContext(snes.getDM())
        space = context.solution.function_space()
        is_assembled = all(matrix.getType() != "python" for matrix in distinct_matrices(snes))
        if not (
            self._settings["shift"]
            and self._line_search_options(snes) in ({}, {"snes_linesearch_type": "bt"})
            and not snes.hasNPC()
            and (is_assembled or any(map(is_real, space)))
            and not context.obstacle()
        ):
            return False
        fields = [(f,) for f in range(len(space)) if not is_real(space[f])]
        if sum(sub_block(context.jacobian, f, f) is not None for f in fields) < 2:
            return False
        # UFL does not always see that the block of a multiplier is zero.
        problem = self.start_at(snes, x)
        return all(problem.largest(problem.matrices.diagonal(b)) != 0 for b in problem.blocks)

    def _create_blocks(self, snes: PETSc.SNES) -> list[Subproblem]:
        return []

    def _set_up(self, snes: PETSc.SNES) -> None:
        super()._set_up(snes)
        self._system = MonolithicSystem(snes, self._merit)

    @PETSc.Log.EventDecorator("NewtonStep")
    def _step(self, snes: PETSc.SNES) -> Step:
        self._merit.weigh()
        self._system.assemble(snes)
        for block in self._problem.blocks if snes.getIterationNumber() < 2 else ():
            self._problem.matrices.judge_symmetry(block)
        if snes.getIterationNumber() == 0:
            return self._elastic_step()
        return self._shifted_step()

    def _elastic_step(self) -> Step:
        """New boundary values strain one row of cells, which must not be taken for a crack."""
        if (direction := self._direction(_FREEZING_SHIFT)) is None:
            return Step(reason=Reason.DIVERGED_LINEAR_SOLVE)
        self._search(direction)
        self._shift, self._modes_of_u = 0.0, self._system.unstable_modes()
        return Step()

    def _shifted_step(self) -> Step:
        shift = self._shift
        while True:
            direction, is_last = self._direction(shift), shift >= _FREEZING_SHIFT
            # A direction can descend and still lead to a saddle.
            if direction is None or not (is_last or self._is_stable()):
                step = 0.0
            else:
                step = self._search(direction)
            if step or is_last:
                break
            shift = max(_GROWTH * shift, _LEAST_SHIFT)
        self._shift = shift if step < 1 else shift / _GROWTH * (shift > _LEAST_SHIFT)
        return _outcome(step)._replace(complete=step >= 1 and not shift)

    def _is_stable(self) -> bool:
        return self._system.unstable_modes() <= self._modes_of_u

    def _search(self, direction: np.ndarray) -> float:
        problem = self._problem
        if self._merit.descends():
            return search_descent(self._merit, direction)
        if step := search_residual(problem, direction, shortest=0.25):
            return step
        # The residual has to rise while a crack runs. The shift keeps such a step short and stable.
        if problem.largest(direction[problem.damage]) > _LARGEST_CHANGE:
            return 0.0
        return backtrack(problem, direction, lambda step: problem.is_finite())

    def _direction(self, shift: float) -> np.ndarray | None:
        direction = self._system.direction(shift)
        self.counts.linear += self._system.ksp.getIterationNumber()
        return direction


def _refuse_borders(snes: PETSc.SNES) -> None:
    """PETSc's method would miss the term of crack control, and MUMPS crash on a Real unknown."""
    context = SolveContext(snes.getDM())
    if context.stiffening is not None:
        raise UnsupportedError("Crack control needs the preset newton with its own line search.")
    space = context.solution.function_space()
    if any(map(is_real, space)) and snes.getKSP().getPC().getType() in ("lu", "cholesky"):
        raise UnsupportedError(
            "PETSc's own Newton method cannot factorise a Jacobian with an unknown in the Real "
            "space. Use a preset as it is, on a problem with two other fields, or give no "
            "solver_parameters at all."
        )


def _outcome(step: float) -> Step:
    return Step(complete=step >= 1) if step else Step(reason=Reason.DIVERGED_LINE_SEARCH)
