"""The paper's linear operators as a preconditioner for any Krylov method."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin._backend.context import SolveContext
from firedrake_pfspin._backend.data import layout_of
from firedrake_pfspin.assembly.probing import product
from firedrake_pfspin.errors import UnsupportedError
from firedrake_pfspin.solvers.blocks.linear_solver import BlockForms, LinearBlock
from firedrake_pfspin.solvers.blocks.options import BlockOptions, read_options
from firedrake_pfspin.solvers.citation import cite_the_paper
from firedrake_pfspin.solvers.convergence.counts import IterationCounts, reset_for_each_solve
from firedrake_pfspin.solvers.problem.fields import FieldGroups, given_groups
from firedrake_pfspin.solvers.steps.spin_inverse import apply_spin_inverse


class SPINPC:
    r"""The inverse of the block diagonal, or of the block lower triangle, of the Jacobian.

    .. math::

        P_{add} = \begin{bmatrix} J_{uu} & \\ & J_{cc} \end{bmatrix}^{-1}, \qquad
        P_{mult} = \begin{bmatrix} J_{uu} & \\ J_{cu} & J_{cc} \end{bmatrix}^{-1}

    ``pc_spin_additive`` (true) chooses between them. The blocks are solved to
    ``pc_spin_action_rtol`` (1e-4), by BiCGStab with BoomerAMG unless options under
    ``fieldsplit_`` say otherwise. The operator then varies, so use a flexible Krylov method::

        {"ksp_type": "fgmres",
         "pc_type": "python",
         "pc_python_type": "firedrake_pfspin.SPINPC",
         "pc_spin_additive": False}
    """

    def __init__(self) -> None:
        self.counts = IterationCounts()
        self._settings: dict[str, Any] = {"additive": True, "action_rtol": 1e-4}
        self._solvers: list[LinearBlock] = []
        self._matrices: dict[tuple[int, int], PETSc.Mat] = {}

    def setFromOptions(self, pc: PETSc.PC) -> None:
        self._settings = read_options(pc.getOptionsPrefix() or "", "pc_spin_", self._settings)

    def setUp(self, pc: PETSc.PC) -> None:
        _, whole = pc.getOperators()
        context = SolveContext(pc.getDM())
        if not self._solvers:
            self._find_blocks(pc, context, whole)
        for row in self._groups.blocks:
            for column in range(row if self._settings["additive"] else 0, row + 1):
                self._matrices[row, column] = whole.createSubMatrix(
                    self._indices[row], self._indices[column], self._matrices.get((row, column))
                )
        if not self._solvers:
            self._create_solvers(pc, context)

    def apply(self, pc: PETSc.PC, w: PETSc.Vec, y: PETSc.Vec) -> None:
        positions = self._groups.positions
        coupling = None if self._settings["additive"] else self._couple
        with ExitStack() as stack:
            for options, forms in zip(self._options, self._forms, strict=True):
                stack.enter_context(options.inserted())
                stack.enter_context(forms.attached())
            inverses = [solver.solve for solver in self._solvers]
            parts = apply_spin_inverse(inverses, coupling, [w.array_r[each] for each in positions])
        y.array[np.concatenate(positions)] = np.concatenate(parts)
        if any(solver.failed for solver in self._solvers):
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            for name, value in self._settings.items():
                viewer.printfASCII(f"  pc_spin_{name}: {value}\n")
            for solver in self._solvers:
                solver.ksp.view(viewer)

    def _find_blocks(self, pc: PETSc.PC, context: SolveContext, whole: PETSc.Mat) -> None:
        space = context.solution.function_space()
        groups = given_groups(len(space), (pc.getOptionsPrefix() or "") + "pc_")
        self._groups = FieldGroups(space, groups or [(field,) for field in range(len(space))])
        if whole.getType() == PETSc.Mat.Type.PYTHON:
            raise UnsupportedError("SPINPC needs assembled blocks: set pmat_type to aij or nest.")
        if whole.getSize()[0] != layout_of(space).getSize():
            raise UnsupportedError(
                "SPINPC cannot split the reduced system of a solver with bounds. "
                "Use the preset 'mspin' or 'fast'."
            )
        start, _ = whole.getOwnershipRange()
        self._indices = []
        for block, positions in enumerate(self._groups.positions):
            indices = PETSc.IS().createGeneral((start + positions).astype(PETSc.IntType), pc.comm)
            indices.setBlockSize(self._groups.block_size(block))
            self._indices.append(indices)

    def _create_solvers(self, pc: PETSc.PC, context: SolveContext) -> None:
        cite_the_paper()
        prefix, groups = pc.getOptionsPrefix() or "", self._groups
        self._options = [BlockOptions(prefix, block, groups.names) for block in groups.blocks]
        self._forms = []
        for block, options in enumerate(self._options):
            options.add_defaults({"ksp_rtol": self._settings["action_rtol"]})
            options.add_linear_solver("hypre", "bcgs", pc.comm.size)
            forms = BlockForms(context, groups.fields[block], options)
            matrix = self._matrices[block, block]
            groups.attach_null_spaces(context, block, matrix)
            ksp = PETSc.KSP().create(pc.comm)
            ksp.setOptionsPrefix(options.prefix)
            ksp.incrementTabLevel(1, parent=pc)
            ksp.setOperators(matrix)
            if forms.dm is not None:
                ksp.setDM(forms.dm)
                ksp.setDMActive(PETSc.KSP.DMActive.ALL, False)
            with options.inserted(), forms.attached():
                ksp.setFromOptions()
            self._forms.append(forms)
            self._solvers.append(LinearBlock(ksp, block, matrix.createVecRight(), self.counts))
        reset_for_each_solve(self.counts, pc.getDM(), len(groups.blocks))

    def _couple(self, row: int, column: int, values: np.ndarray) -> np.ndarray:
        return product(self._matrices[row, column], values)
