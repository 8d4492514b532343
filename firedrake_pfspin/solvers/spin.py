"""Additive and multiplicative Schwarz preconditioned inexact Newton, split by fields."""

from collections.abc import Sequence
from functools import partial
from typing import ClassVar

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.errors import InputError, unknown_name
from firedrake_pfspin.solvers.field_split import BLOCK_FAILED, FieldSplitSNES
from firedrake_pfspin.solvers.iteration import Reason, Step
from firedrake_pfspin.solvers.jacobian import BlockJacobian
from firedrake_pfspin.solvers.line_search import search_energy, search_residual
from firedrake_pfspin.solvers.linear import LinearBlock
from firedrake_pfspin.solvers.options import BlockOptions
from firedrake_pfspin.solvers.problem import Point, SplitProblem
from firedrake_pfspin.solvers.spin_pc import apply_spin_inverse
from firedrake_pfspin.solvers.subproblem import Subproblem

_FALLBACKS = ("sweep", "newton")


class SPIN(FieldSplitSNES):
    r"""Newton's method on :math:`x - G(x) = 0`, where G solves the two blocks.

    This is Algorithm 3 of Kopaničáková, Kothari and Krause. Each iteration computes
    :math:`s = G(x) - x`, solves :math:`P J p = s` with the operator P of `SPINPC`, and searches
    along p for a point that meets the strong Wolfe conditions.

    Options, after ``snes_spin_``:

    ``additive`` (true)
        Solve both blocks from the same point, or else the second after the first.
    ``action_rtol`` (1e-4)
        The tolerance of the block solves inside P.
    ``direct_solver`` (false)
        Factorise the blocks, instead of BiCGStab with BoomerAMG.
    ``fallback`` (sweep)
        What replaces a direction that fails: the multiplicative ``sweep``, or the paper's
        chain, ``newton``: the inexact Newton direction, and then the gradient.

    ``ksp_`` options reach the global GMRES, and ``fieldsplit_`` options the blocks::

        {"snes_type": "python",
         "snes_python_type": "firedrake_pfspin.SPIN",
         "snes_spin_additive": False}
    """

    _stem = "snes_spin_"
    _defaults = {"additive": True, "action_rtol": 1e-4, "direct_solver": False, "fallback": "sweep"}
    _unused_stems: ClassVar[tuple[str, ...]] = ("pc_", "snes_linesearch_", "npc_")

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        super().setFromOptions(snes)
        if self._settings["fallback"] not in _FALLBACKS:
            raise unknown_name("snes_spin_fallback", self._settings["fallback"], _FALLBACKS)

    def _create_block(self, snes: PETSc.SNES, block: int, options: BlockOptions) -> Subproblem:
        return self._paper_block(snes, block, options, self._settings["direct_solver"], True)

    def _set_up(self, snes: PETSc.SNES) -> None:
        super()._set_up(snes)
        self._jacobian = BlockJacobian(self._problem)
        self._operator = _PreconditionedJacobian(
            self._problem,
            self._jacobian,
            [block.linear for block in self._blocks],
            self._settings["additive"],
            self._settings["action_rtol"],
        )
        sizes = snes.getSolution().getSizes()
        matrix = PETSc.Mat().createPython((sizes, sizes), self._operator, snes.comm)
        self._direction, self._rhs = matrix.createVecs()

        # Firedrake has configured this KSP for LU. Keep only what the user asked for.
        ksp = snes.getKSP()
        ksp.setOperators(matrix)
        ksp.getPC().setType("none")
        if ksp.getType() == "preonly":
            ksp.setType("fgmres")
            if "ksp_rtol" not in self._given:
                ksp.setTolerances(rtol=1e-4)
            if "ksp_gmres_restart" in self._given:
                ksp.setGMRESRestart(int(self._given["ksp_gmres_restart"]))
        if "ksp_max_it" not in self._given:
            ksp.setTolerances(max_it=100)

    @PETSc.Log.EventDecorator("SPINStep")
    def _step(self, snes: PETSc.SNES) -> Step:
        problem, start = self._problem, self._problem.point
        self._assemble_jacobian()
        with self._jacobian.preserved():
            outcome = self._additive_sweep() if self._settings["additive"] else self._sweep()
        if outcome.reason:
            return outcome
        swept = problem.point
        correction = swept.x - start.x
        problem.return_to(start)
        step = self._search(self._solve_global(snes, correction), correction)
        if step:
            return Step(complete=outcome.complete and step >= 1)
        if self._settings["fallback"] == "newton":
            return self._fall_back_on_newton(snes)
        return self._fall_back_on_sweep(swept)

    def _assemble_jacobian(self) -> None:
        self._jacobian.assemble()
        for block in self._blocks:
            block.update_preconditioner()

    def _additive_sweep(self) -> Step:
        problem, start = self._problem, self._problem.point
        solutions = []
        for block in self._blocks:
            problem.return_to(start)
            if not block.solve():
                return BLOCK_FAILED
            solutions.append(problem.x[problem.slices[block.block]])
        problem.move(np.concatenate(solutions))
        return Step(complete=all(block.converged for block in self._blocks))

    @PETSc.Log.EventDecorator("SPINGlobalSolve")
    def _solve_global(self, snes: PETSc.SNES, rhs: np.ndarray) -> np.ndarray:
        """An unconverged solve gives a direction too. The line search judges it."""
        self._rhs.array[:] = rhs
        snes.getKSP().solve(self._rhs, self._direction)
        self._counts.linear += snes.getKSP().getIterationNumber()
        return self._direction.array_r.copy()

    def _search(self, direction: np.ndarray, correction: np.ndarray | None = None) -> float:
        problem = self._problem
        if problem.has_energy:
            return search_energy(problem, direction)
        # The residual also falls towards an unstable equilibrium. The sweep moves away from one.
        c = problem.slices[1]
        if correction is not None and not problem.dot(direction[c], correction[c]) >= 0:
            return 0.0
        return search_residual(problem, direction, shortest=0.25)

    def _fall_back_on_sweep(self, swept: Point) -> Step:
        """A multiplicative sweep never raises the energy."""
        if not self._settings["additive"]:
            self._problem.return_to(swept)
            return Step()
        self._problem.move(swept.x[self._problem.slices[0]], 0)
        return Step() if self._blocks[1].solve() else BLOCK_FAILED

    def _fall_back_on_newton(self, snes: PETSc.SNES) -> Step:
        gradient = self._problem.residual()
        newton = self._solve_global(snes, self._operator.precondition(-gradient))
        if self._search(newton) or self._search(-gradient):
            return Step()
        return Step(reason=Reason.DIVERGED_LINE_SEARCH)


class _FixedVariant(SPIN):
    _additive: ClassVar[bool]

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        super().setFromOptions(snes)
        if "snes_spin_additive" in self._given and self._settings["additive"] != self._additive:
            raise InputError(
                f"The option snes_spin_additive contradicts {type(self).__name__}. "
                "Use firedrake_pfspin.SPIN to choose the variant by this option."
            )


class ASPIN(_FixedVariant):
    """`SPIN` in its additive variant."""

    _additive = True


class MSPIN(_FixedVariant):
    """`SPIN` in its multiplicative variant."""

    _additive = False
    _defaults = {**SPIN._defaults, "additive": False}


class _PreconditionedJacobian:
    """The Python Mat context of P J."""

    def __init__(
        self,
        problem: SplitProblem,
        jacobian: BlockJacobian,
        solvers: Sequence[LinearBlock],
        additive: bool,
        rtol: float,
    ) -> None:
        self._slices, self._jacobian = problem.slices, jacobian
        coupling = None if additive else partial(jacobian.block_product, 1, 0)
        self._inverse = partial(apply_spin_inverse, solvers, coupling, rtol=rtol)

    def precondition(self, w: np.ndarray) -> np.ndarray:
        return np.concatenate(self._inverse(w[self._slices[0]], w[self._slices[1]]))

    def mult(self, matrix: PETSc.Mat, v: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self.precondition(self._jacobian @ v.array_r)
