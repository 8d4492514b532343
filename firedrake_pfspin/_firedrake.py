"""Every use of Firedrake's private names, and of the layers beneath it.

Those that only make assembly faster are imported where they are used, so that the solvers
survive their loss.
"""

import ctypes
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from copy import copy
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import petsctools
import ufl
from firedrake import (
    DirichletBC,
    Function,
    MixedVectorSpaceBasis,
    dmhooks,
    get_interpolator,
    interpolate,
)
from firedrake.assemble import get_assembler as get_assembler
from firedrake.formmanipulation import ExtractSubBlock
from firedrake.functionspaceimpl import FunctionSpace
from firedrake.matrix import MatrixBase
from firedrake.mesh import plex_from_cell_list as plex_from_cell_list
from firedrake.petsc import PETSc
from mpi4py import MPI
from pyop2 import op2
from tsfc.ufl_utils import extract_firedrake_constants as extract_firedrake_constants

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


def values_of_condition(bc: DirichletBC) -> tuple[Any, Any]:
    """The value as it was given, and as it is applied. Setting a value replaces the latter."""
    return bc._original_arg, bc._function_arg


def expression_of_condition(bc: DirichletBC) -> Any:
    """What the applied value is interpolated from, or None if it is projected."""
    if not hasattr(bc, "_function_arg_update"):
        return bc._function_arg
    update = getattr(bc._function_arg_update, "func", None)
    return update and update.__self__.operand


def as_expression(value: Any) -> Any:
    """Of a condition's value as it was given."""
    is_list = isinstance(value, tuple | list | np.ndarray)
    return ufl.as_tensor(value) if is_list else ufl.as_ufl(value)


def indices_of_condition(bc: DirichletBC) -> tuple[int, ...]:
    """The field of a mixed space that it holds, and then the component."""
    return bc._indices


def unrestricted(bc: DirichletBC, space: Any) -> DirichletBC:
    return bc.reconstruct(V=space, indices=bc._indices)


def condition_in(mixed: Any, fields: tuple[int, ...], bc: DirichletBC) -> DirichletBC:
    """The condition of a space that has these fields of `mixed`. The two share all their state,
    so a new value, or a new set of nodes, reaches both."""
    first, *others = bc._indices if len(fields) > 1 else (0, *bc._indices)
    indices = (fields[first], *others)
    space = reduce(lambda whole, index: whole.sub(index), indices, mixed)
    members = {
        "_function_space": property(lambda _: space),
        "_indices": property(lambda _: indices),
        "__new__": lambda _, *arguments: type(bc)(*arguments),  # for `reconstruct`
    }
    twin: DirichletBC = object.__new__(type(type(bc).__name__, (type(bc),), members))
    twin.__dict__ = bc.__dict__
    return twin


def sharing_data(kind: type, space: Any, parts: Iterable[Any]) -> Any:
    """A Function or a Cofunction on a mixed space, made of these."""
    return kind(space, val=op2.MixedDat([part.dat for part in parts]))


def component_of(function: Function) -> tuple[int, ...]:
    """Its index, if it is a component of another."""
    return function.dat.index if isinstance(function.dat, op2.DatView) else ()


def interpolation_into(function: Function, expression: Any) -> Callable[[], object]:
    """As ``function.interpolate(expression)``, without its set-up at every call."""
    space = function.function_space()
    if isinstance(expression, Function) and expression.function_space() == space:
        return lambda: expression.dat.copy(function.dat)
    interpolator = get_interpolator(interpolate(expression, space))
    return interpolator._get_callable(tensor=function)


def overlap_of(mesh: Any) -> dict[str, Any]:
    """The ``distribution_parameters`` that give another mesh the same halo."""
    return {"overlap_type": mesh._distribution_parameters["overlap_type"]}


def point_locators(mesh: Any) -> dict[Any, Any]:
    """The compiled code that finds points in a mesh. It would do for any mesh of such cells."""
    return vars(mesh).setdefault("_c_locator_cache", {})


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


def whole_data(data: Any) -> Any:
    """The data of the vector field, if this is a view of one component."""
    return data._parent if isinstance(data, op2.DatView) else data


def values_with_halos(function: Function) -> np.ndarray:
    """Also of a component, whose halo PyOP2 cannot update. This is collective."""
    return whole_data(function.dat).data_ro_with_halos[(slice(None), *component_of(function))]


class NodalBasis(NamedTuple):
    """On the reference cell. A quadrature space has no values between its points."""

    points: np.ndarray
    values_at: Callable[[np.ndarray], np.ndarray] | None


def nodal_basis(space: Any) -> NodalBasis | None:
    """That of each component, if the nodes are points and a finer mesh's space holds this one."""
    family, element = space.ufl_element().family(), space.finat_element
    if family not in ("Lagrange", "Discontinuous Lagrange", "Quadrature"):
        return None
    scalar = getattr(element, "base_element", element).fiat_equivalent
    weights = [node.get_point_dict() for node in scalar.dual_basis()]
    if scalar.get_reference_complex().is_macrocell() or any(
        [*each.values()] != [[(1, ())]] for each in weights
    ):
        return None
    points = np.array([point for each in weights for point in each])

    def values_at(places: np.ndarray) -> np.ndarray:
        return scalar.tabulate(0, places)[(0,) * points.shape[1]].T

    return NodalBasis(points, None if family == "Quadrature" else values_at)


def overwrite(holder: Any, values: np.ndarray) -> None:
    """Set this rank's values of a Function or a Constant."""
    holder.dat.data_wo[...] = values
    # PyOP2 cannot update the halo of a component, so a form that has one needs it kept valid.
    if isinstance(whole := whole_data(holder.dat), op2.Dat):
        whole.global_to_local_begin(op2.READ)
        whole.global_to_local_end(op2.READ)


def after_each_solve(dm: PETSc.DM, action: Callable[[], None]) -> None:
    """Call this within a solve. The action runs outside PETSc, which would wrap its errors."""
    dm.getAttr("__setup_hooks__")[-1]._teardown.insert(0, action)


def _unassembled(operator: Any) -> Any:
    """``solve(A, x, b)`` and firedrake.adjoint pass a matrix, which knows its form."""
    has_form = isinstance(operator, MatrixBase) and isinstance(operator.a, ufl.Form)
    return operator.a if has_form else operator


def compile_library(source: str, comm: MPI.Comm, package: str | None = None) -> ctypes.CDLL:
    """Compile C code as Firedrake does its kernels: against PETSc, and perhaps a package of it."""
    from pyop2.compilation import load

    variables = petsctools.get_petscvariables()
    includes, libraries = (
        variables.get(f"{package}_{part}", "").split() for part in ("INCLUDE", "LIB")
    )
    includes += petsctools.get_petsc_dirs(prefix="-I", subdir="include")
    for prefix in ("-L", "-Wl,-rpath,"):
        libraries += petsctools.get_petsc_dirs(prefix=prefix, subdir="lib")
    return load(source, "c", tuple(includes), (*libraries, "-lpetsc", "-lm"), comm=comm)


def has_plain_loops(form: ufl.BaseForm) -> bool:
    """Whether `form` is a plain sum of element tensors on unmixed spaces."""
    return (
        isinstance(form, ufl.Form)
        and not form.base_form_operators()
        and len(form.ufl_domains()) == 1
        and not form.ufl_domains()[0].extruded
        and all(len(argument.function_space()) == 1 for argument in form.arguments())
    )


class KernelInput(NamedTuple):
    """A Function's or a Constant's data, or labels such as the number of a facet in its cell."""

    #: Flat, from the first one that the kernel reads. They are the holder's own, with its halo.
    values: np.ndarray
    #: Those of each cell or facet. A Constant has none.
    nodes: np.ndarray | None
    #: The nodes of an entity, the values that are read at each, and all that each has.
    layout: tuple[int, int, int]

    @property
    def is_label(self) -> bool:
        return self.values.dtype.kind in "iu"

    def per_entity(self, entities: np.ndarray) -> np.ndarray:
        arity, count, _ = self.layout
        nodes = entities if self.nodes is None else self.nodes[entities]
        return self.values.reshape(-1, count)[nodes].reshape(-1, arity * count)


class Integral:
    """What Firedrake's loop over one integral would be given, or that of an interpolation."""

    def __init__(self, local: Any, entities: Any, maps: list[Any], given: list[Any]) -> None:
        self.kernel, self.kernel_key = local.code.default_entrypoint, local.cache_key
        #: The cells or facets that this rank owns.
        self.entities: np.ndarray = (
            entities.owned_indices if isinstance(entities, op2.Subset) else np.arange(entities.size)
        )
        self.argument_nodes = [nodes.values_with_halo for nodes in maps]
        self.inputs = [_kernel_input(each.data, getattr(each, "map_", None)) for each in given]
        self._holders = [whole_data(each.data) for each in given]
        fields = (holder for holder in self._holders if isinstance(holder, op2.Dat))
        self._shared = list(fields) if entities.comm.size > 1 else []

    def update_halos(self) -> None:
        for field in self._shared:
            if not field.halo_valid:
                field.global_to_local_begin(op2.READ)
                field.global_to_local_end(op2.READ)


def _kernel_input(data: Any, nodes: Any) -> KernelInput:
    whole = whole_data(data)
    first = 0 if whole is data else np.ravel_multi_index(data.index, whole.dim)
    layout = 1 if nodes is None else nodes.arity, int(data.cdim), int(whole.cdim)
    values = whole._data.reshape(-1)[first:]
    return KernelInput(values, None if nodes is None else nodes.values_with_halo, layout)


def new_assembler(form: ufl.BaseForm, parameters: dict[str, Any] | None) -> Any:
    """Firedrake's, with an AIJ matrix."""
    if is_plain := has_plain_loops(form):
        # Firedrake keeps its assembler, with the tensor, on the form. A copy is dropped, but has
        # the signature, which takes as long to find as the assembly.
        form.signature()
        form = copy(form)
        form._cache = {}
    return get_assembler(
        form,
        form_compiler_parameters=parameters,
        mat_type="aij",
        is_base_form_preprocessed=is_plain,  # unchanged, a block finds its kernel in the cache
    )


def integrals_of(
    form: ufl.Form, parameters: dict[str, Any] | None, compiling: AbstractContextManager[None]
) -> list[Integral]:
    """`compiling` surrounds the step that may compile, and nothing that grows with the mesh."""
    from firedrake.assemble import ParloopBuilder

    assembler = new_assembler(form, parameters)
    with compiling:
        kernels = assembler.local_kernels
    builders = (
        ParloopBuilder(assembler._form, (), kernel, subdomain, others, diagonal=False)
        for kernel, subdomain in kernels
        for others in [assembler.all_integer_subdomain_ids[kernel.indices][0]]
    )
    return [
        Integral(
            builder._kinfo.kernel,
            builder._iterset,
            [builder._get_map(space) for space in builder._indexed_function_spaces],
            [builder._as_parloop_arg(each) for each in builder._kinfo.arguments[1:]],
        )
        for builder in builders
    ]


def interpolation_loop(expression: Any, target: Function) -> Integral:
    from firedrake.interpolation import _build_interpolation_callables

    symbolic = interpolate(expression, target.function_space())
    (loop,) = _build_interpolation_callables(symbolic, target.dat, op2.WRITE)
    output, *given = loop.arguments
    return Integral(loop.local_kernel, loop.iterset, [output.map_], given)


def sum_at_owners(space: Any) -> Callable[[np.ndarray], None]:
    """In an array of this space's values, the function adds the halo's to their owners'."""
    from firedrake.halo import _get_mtype

    if space.comm.size == 1:
        return lambda values: None
    forest, (unit, _) = space.dof_dset.halo.sf, _get_mtype(space.make_dat())

    def add(values: np.ndarray) -> None:
        forest.reduceBegin(unit, values, values, MPI.SUM)
        forest.reduceEnd(unit, values, values, MPI.SUM)

    return add
