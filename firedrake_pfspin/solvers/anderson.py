"""Anderson acceleration of a field-split method."""

from firedrake.petsc import PETSc

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.solvers.blocks.options import options_from_user, read_options
from firedrake_pfspin.solvers.convergence.scaled_residual import ScaledResidual
from firedrake_pfspin.solvers.convergence.stopping import PAPER_TOLERANCES, SOLVED, StoppingTest
from firedrake_pfspin.solvers.field_split import problem_of, set_default_tolerances
from firedrake_pfspin.solvers.problem.bounds import variable_bounds
from firedrake_pfspin.solvers.steps.petsc_method import PetscMethod

#: PETSc would count a short step as convergence.
_TOLERANCES = {**PAPER_TOLERANCES, "stol": 0.0}


class Anderson:
    """PETSc's ``anderson``, which here honours bounds, and never stops while a block is unsolved.

    It takes PETSc's ``snes_anderson_`` options, and its preconditioner under ``npc_``::

        {"snes_type": "python",
         "snes_python_type": "firedrake_pfspin.Anderson",
         "npc_snes_type": "python",
         "npc_snes_python_type": "firedrake_pfspin.AlternateMinimization"}
    """

    _method: PetscMethod | None = None
    _stopping: StoppingTest | None = None

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        prefix = snes.getOptionsPrefix() or ""
        self._given = options_from_user(prefix)
        self._scaled_tol = read_options(prefix, "snes_scaled_", {"tol": SOLVED})["tol"]
        set_default_tolerances(snes, _TOLERANCES, self._given)
        snes.setUseKSP(False)

    def solve(self, snes: PETSc.SNES, rhs: PETSc.Vec | None, x: PETSc.Vec) -> None:
        if not snes.hasNPC():
            raise InputError("Anderson needs a method to accelerate. Set npc_snes_type.")
        if self._method is None:
            options = {k: v for k, v in self._given.items() if k.startswith("snes_anderson_")}
            self._method = PetscMethod(snes, options | {"snes_type": "anderson"})
        problem = problem_of(snes.getNPC(), x, variable_bounds(snes))
        if problem is None:
            self._method.solve(snes, rhs, x)
            return
        problem.write(problem.x, x)
        if self._stopping is None:
            self._stopping = StoppingTest(ScaledResidual(problem), _TOLERANCES, self._scaled_tol)

        def projected_residual(inner: PETSc.SNES, point: PETSc.Vec, residual: PETSc.Vec) -> None:
            problem.move(problem.read(point))
            problem.write(problem.residual(), residual)

        # PETSc tests the point whose residual it has computed last, where the problem stands.
        self._method.solve(snes, rhs, x, self._stopping.apply, projected_residual)
        problem.write(problem.x, x)
        problem.record_solve()

    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        if self._method is not None:
            self._method.snes.view(viewer)
