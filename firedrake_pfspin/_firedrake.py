"""Every use of Firedrake's private names, and of the layers beneath it.

Those that only make assembly faster are imported where they are used, so that the solvers
survive their loss.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import ufl
from firedrake import DirichletBC, Function, MixedVectorSpaceBasis, dmhooks
from firedrake.assemble import get_assembler as get_assembler
from firedrake.formmanipulation import ExtractSubBlock
from firedrake.functionspaceimpl import FunctionSpace
from firedrake.matrix import MatrixBase
from firedrake.mesh import plex_from_cell_list as plex_from_cell_list
from firedrake.petsc import PETSc
from pyop2 import op2
from tsfc.ufl_utils import extract_firedrake_constants as extract_firedrake_constants

from firedrake_pfspin.errors import UnsupportedError


class SolveContext:
    """What Firedrake knows of the solve that is running on a DM."""

    def __init__(self, dm: PETSc.DM) -> None:
        context = dmhooks.get_appctx(dm)
        if context is None:
            raise UnsupportedError(
                "This solver runs inside Firedrake only: call solve() on a "
                "NonlinearVariationalSolver, not on its SNES."
            )
        self._context = context
        problem = context._problem
        self.solution: Function = context._x
        self.residual: ufl.BaseForm = problem.F
        self.jacobian: ufl.BaseForm = _unassembled(problem.J)
        self.preconditioning_form: ufl.BaseForm | None = _unassembled(problem.Jp)
        self.has_constant_jacobian: bool = problem._constant_jacobian
        self.energy: ufl.BaseForm | None = problem.E or None
        self.bcs: tuple[DirichletBC, ...] = tuple(problem.bcs)
        self.compiler_parameters: dict[str, Any] | None = context.fcp
        self.before_residual: Callable[[PETSc.Vec], None] | None = context._pre_function_callback
        self.before_jacobian: Callable[[PETSc.Vec], None] | None = context._pre_jacobian_callback

    def obstacle(self) -> str:
        """What keeps the problem from being solved block by block, if anything does."""
        context, space = self._context, self.solution.function_space()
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
            "an unknown in the Real space. Use the preset 'newton', or eliminate the unknown": any(
                field.ufl_element().family() == "Real" for field in space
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


def sub_block(form: ufl.BaseForm, *fields: tuple[int, ...]) -> ufl.BaseForm | None:
    """The part of `form` for these fields of each argument, or None if it is zero."""
    block = ExtractSubBlock().split(form, fields)
    return None if isinstance(block, ufl.ZeroBaseForm) else block


def hold_in_restricted_space(space: Any) -> None:
    """Firedrake assumes that ``restrict=True`` has removed every held node, and so leaves their
    rows in its matrices. Have it mask them in this space, as it does in any other."""
    field = space.topological if space.component is None else space.topological.parent
    if field.boundary_set:
        field.local_to_global_map = partial(FunctionSpace.local_to_global_map, field)


def _unassembled(operator: Any) -> Any:
    """``solve(A, x, b)`` and firedrake.adjoint pass a matrix, which knows its form."""
    has_form = isinstance(operator, MatrixBase) and isinstance(operator.a, ufl.Form)
    return operator.a if has_form else operator


@dataclass(frozen=True)
class ElementKernel:
    """One integral of a form, which writes its element tensors to the rows of an array."""

    #: The number of cells or facets that this rank owns.
    count: int
    #: For each argument of the form, the local nodes of each cell or facet.
    nodes: list[np.ndarray]
    writing_to: Callable[[np.ndarray], Callable[[], None]]


def has_element_kernels(form: ufl.BaseForm) -> bool:
    """Whether `form` is a plain sum of element tensors on unmixed spaces."""
    return (
        isinstance(form, ufl.Form)
        and not form.base_form_operators()
        and len(form.ufl_domains()) == 1
        and not form.ufl_domains()[0].extruded
        and all(len(argument.function_space()) == 1 for argument in form.arguments())
    )


def element_kernels(form: ufl.Form, parameters: dict[str, Any] | None) -> list[ElementKernel]:
    """The kernels that Firedrake compiles for `form`, detached from its insertion."""
    assembler = get_assembler(form, form_compiler_parameters=parameters, mat_type="aij")
    # The kernels number the coefficients of the assembler's form, from which some have dropped out.
    return [
        _element_kernel(assembler._form, kernel, subdomain, assembler.all_integer_subdomain_ids)
        for kernel, subdomain in assembler.local_kernels
    ]


def _element_kernel(form: ufl.Form, kernel: Any, subdomain: Any, markers: Any) -> ElementKernel:
    from firedrake.assemble import ParloopBuilder, _make_global_kernel
    from firedrake.tsfc_interface import as_pyop2_local_kernel

    info = kernel.kinfo
    markers = markers[kernel.indices][info.domain_number]
    builder = ParloopBuilder(form, (), kernel, subdomain, markers, diagonal=False)
    inputs = [builder._as_parloop_arg(argument) for argument in info.arguments[1:]]
    input_layouts = _make_global_kernel(form, kernel, subdomain, markers).arguments[1:]
    entities = builder._iterset
    is_subset = isinstance(entities, op2.Subset)
    whole = entities.superset if is_subset else entities
    owned = entities.indices[: entities.size] if is_subset else np.arange(entities.size)

    def writing_to(values: np.ndarray) -> Callable[[], None]:
        slots = op2.Set(len(owned), comm=entities.comm)
        slot_numbers = np.zeros(whole.total_size, dtype=PETSc.IntType)
        slot_numbers[owned] = np.arange(len(owned))
        output = op2.Dat(slots ** values.shape[1], values)(
            op2.WRITE, op2.Map(whole, slots, 1, slot_numbers)
        )
        local_kernel = as_pyop2_local_kernel(
            info.kernel.code, info.kernel.name, len(info.arguments), op2.WRITE
        )
        layouts = (output.global_kernel_arg, *input_layouts)
        global_kernel = op2.GlobalKernel(local_kernel, layouts, subset=is_subset)
        return _prepared(op2.Parloop(global_kernel, entities, [output.parloop_arg, *inputs]))

    maps = (builder._get_map(argument.function_space()) for argument in form.arguments())
    return ElementKernel(len(owned), [map_.values_with_halo[owned] for map_ in maps], writing_to)


def _prepared(parloop: op2.Parloop) -> Callable[[], None]:
    """Look up the compiled loop and its arguments once. That costs as much as 10,000 cells."""
    from pyop2.global_kernel import compile_global_kernel

    function = compile_global_kernel(parloop.global_kernel, parloop.comm)
    arguments = (0, parloop.iterset.size, *parloop.arglist)
    is_parallel = parloop.comm.size > 1

    def run() -> None:
        if is_parallel:
            parloop.global_to_local_begin()
            parloop.global_to_local_end()
        function(*arguments)

    return run
