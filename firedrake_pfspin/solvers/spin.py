"""Additive and multiplicative Schwarz preconditioned inexact Newton, split by fields."""

from typing import ClassVar

from firedrake.petsc import PETSc

from firedrake_pfspin.errors import InputError, unknown_name
from firedrake_pfspin.solvers.blocks.subproblem import Subproblem
from firedrake_pfspin.solvers.convergence.iteration import Step
from firedrake_pfspin.solvers.field_split import FieldSplitSNES
from firedrake_pfspin.solvers.steps.spin_step import SPINStep

_FALLBACKS = ("sweep", "newton")
_DEFAULTS = {"additive": True, "action_rtol": 1e-4, "direct_solver": False, "fallback": "sweep"}


class SPIN(FieldSplitSNES):
    r"""Newton's method on :math:`x - G(x) = 0`, where G solves the blocks.

    This is Algorithm 3 of Kopaničáková, Kothari and Krause. Each iteration computes
    :math:`s = G(x) - x`, solves :math:`P J p = s` with the operator P of `SPINPC`, and searches
    along p for a point that meets the strong Wolfe conditions.

    Options, after ``snes_spin_``:

    ``additive`` (true)
        Solve all blocks from the same point, or else one after the other.
    ``action_rtol`` (1e-4)
        The tolerance of the block solves inside P.
    ``direct_solver`` (false)
        Factorise the blocks, instead of a Krylov method with BoomerAMG or SOR.
    ``fallback`` (sweep)
        What replaces a direction that fails: the multiplicative ``sweep``, or the paper's
        sequence, ``newton``: the inexact Newton direction, and then the gradient.

    ``ksp_`` options reach the global GMRES, and ``fieldsplit_`` options the blocks::

        {"snes_type": "python",
         "snes_python_type": "firedrake_pfspin.SPIN",
         "snes_spin_additive": False}
    """

    _stem = "snes_spin_"
    _defaults = _DEFAULTS
    _unused_stems: ClassVar[tuple[str, ...]] = ("pc_", "snes_linesearch_", "npc_")

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        super().setFromOptions(snes)
        if self._settings["fallback"] not in _FALLBACKS:
            raise unknown_name("snes_spin_fallback", self._settings["fallback"], _FALLBACKS)

    def _create_blocks(self, snes: PETSc.SNES) -> list[Subproblem]:
        return self._paper_blocks(snes, self._settings["direct_solver"], inexact=True)

    def _set_up(self, snes: PETSc.SNES) -> None:
        super()._set_up(snes)
        variant = {name: self._settings[name] for name in ("additive", "action_rtol", "fallback")}
        inexact_rtol = 0.01 if variant["additive"] else 0.1
        # With factorised blocks, an iteration of GMRES costs little.
        variant["rtol"] = 1e-4 if self._settings["direct_solver"] else inexact_rtol
        self._spin = SPINStep(snes, self._merit, self._blocks, self.counts, self._given, **variant)

    def _step(self, snes: PETSc.SNES) -> Step:
        return self._spin(lambda: self._stopping.meets_atol(snes))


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
    _defaults = _DEFAULTS | {"additive": False}
