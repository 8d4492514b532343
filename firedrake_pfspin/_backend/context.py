"""What Firedrake knows of a solver and of the solve that is running."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ufl
from firedrake import DirichletBC, Function, MixedVectorSpaceBasis, dmhooks
from firedrake.matrix import MatrixBase
from firedrake.petsc import PETSc

from firedrake_pfspin.errors import UnsupportedError

#: In the appctx, a function that gives the current `Stiffening`, or None.
STIFFENING = "pfspin_stiffening"
#: In the appctx, the fields of each of the problems that a script has coupled.
BLOCKS = "pfspin_blocks"


class Stiffening(NamedTuple):
    """A term size * w wᵀ of the phase field's Jacobian block, which no form can hold."""

    size: float
    w: np.ndarray


class SolveContext:
    """What Firedrake knows of the solve that is running on a DM, or of a solver's next one."""

    def __init__(self, source: Any) -> None:
        context = dmhooks.get_appctx(source) if isinstance(source, PETSc.DM) else source._ctx
        if context is None:
            raise UnsupportedError(
                "This solver runs inside Firedrake only: call solve() on a "
                "NonlinearVariationalSolver, not on its SNES."
            )
        self._context = context
        problem = context._problem
        self.solution: Function = context._x
        self.residual: ufl.BaseForm = problem.F
        # The matrix has the form with its derivatives expanded, and its blocks' kernels made.
        expanded = _unassembled(context._jac) if isinstance(problem.J, ufl.Form) else None
        self.jacobian: ufl.BaseForm = (
            expanded if isinstance(expanded, ufl.Form) else _unassembled(problem.J)
        )
        self.preconditioning_form: ufl.BaseForm | None = _unassembled(problem.Jp)
        self.has_constant_jacobian: bool = problem._constant_jacobian
        self.energy: ufl.BaseForm | None = problem.E or None
        self.bcs: tuple[DirichletBC, ...] = tuple(problem.bcs)
        self.compiler_parameters: dict[str, Any] | None = context.fcp
        self.before_residual: Callable[[PETSc.Vec], None] | None = context._pre_function_callback
        self.before_jacobian: Callable[[PETSc.Vec], None] | None = context._pre_jacobian_callback
        self.stiffening: Callable[[], Stiffening | None] | None = context.appctx.get(STIFFENING)
        self.blocks: list[tuple[int, ...]] | None = context.appctx.get(BLOCKS)

    def obstacle(self) -> str:
        """What keeps the problem from being solved block by block, if anything does."""
        context = self._context
        refusals = {
            "pre_apply_bcs=False. Leave it True: the blocks start from the boundary values": (
                not context.pre_apply_bcs
            ),
            "post_function_callback. Put the change into the form: residuals are assembled "
            "block by block": context._post_function_callback is not None,
            "post_jacobian_callback. Pass the change as J=: the monolithic Jacobian is never "
            "assembled": context._post_jacobian_callback is not None,
            "marking_callback. Refine the mesh between solves": (
                context._marking_callback is not None
            ),
            "EquationBC. Impose the condition weakly, or with a DirichletBC": not all(
                isinstance(bc, DirichletBC) for bc in self.bcs
            ),
            "an assembled matrix that has no form. Pass the form": any(
                isinstance(form, MatrixBase) for form in (self.jacobian, self.preconditioning_form)
            ),
            "complex numbers. Use a real build of PETSc": np.iscomplexobj(PETSc.ScalarType()),
        }
        return next((refusal for refusal, applies in refusals.items() if applies), "")

    def null_space_bases(self) -> dict[str, list[Any]]:
        """The basis of each field, by the Mat method that attaches it."""
        given = {
            "setNullSpace": self._context._nullspace,
            "setTransposeNullSpace": self._context._nullspace_T,
            "setNearNullSpace": self._context._near_nullspace,
        }
        bases = {method: basis for method, basis in given.items() if basis is not None}
        if not all(isinstance(basis, MixedVectorSpaceBasis) for basis in bases.values()):
            raise UnsupportedError(
                "The blocks need each null space field by field: pass a MixedVectorSpaceBasis."
            )
        return {method: list(basis) for method, basis in bases.items()}

    def split(self, fields: tuple[int, ...]) -> tuple[PETSc.DM, Any]:
        """A block's DM and context, from which multigrid and Python PCs take their forms."""
        (block,) = self._context.split([fields])
        if block.mat_type == "matfree":
            block = block.reconstruct(mat_type="aij", pmat_type="aij")
        return block._problem.dm, block


def problem_of_solver(solver: Any) -> Any:
    return solver._problem


def after_each_solve(dm: PETSc.DM, action: Callable[[], None]) -> None:
    """Call this within a solve. The action runs outside PETSc, which would wrap its errors."""
    dm.getAttr("__setup_hooks__")[-1]._teardown.insert(0, action)


def _unassembled(operator: Any) -> Any:
    """``solve(A, x, b)`` and firedrake.adjoint pass a matrix, which knows its form."""
    has_form = isinstance(operator, MatrixBase) and isinstance(operator.a, ufl.Form)
    return operator.a if has_form else operator
