"""The phase field of an explicit step, solved where it can move.

Its equation is well conditioned, and the last step's answer is wrong at few nodes. So Newton's
method assembles the whole residual once. All else is done near the nodes that move: the
Jacobian's rows, the linear solves by relaxation, and the residuals that check them. A linear
equation, as those of plain AT1 and AT2 are, needs that check only where an old row was used.
"""

import ctypes
import math
from pathlib import Path

import numpy as np
from firedrake import ConvergenceError
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._backend.arrays import distinct
from firedrake_pfspin._backend.collective import summed
from firedrake_pfspin._backend.data import count_nodes
from firedrake_pfspin._backend.native import addresses, load_native
from firedrake_pfspin.assembly.probing import agree, at_generic_point, product, random_values
from firedrake_pfspin.errors import UnsupportedError
from firedrake_pfspin.solvers.problem.nature import sign_of_diagonal
from firedrake_pfspin.stepping.dynamics.equation import EquationOfMotion, flat

_MOST_ITERATIONS = 100
#: A change that is still spreading after so many gets the whole Jacobian.
_LOCAL_ITERATIONS = 3
#: Of the exchanges between ranks within one linear solve.
_MOST_EXCHANGES = 100
_COUNTS = "size queued near_count shared_count far_count is_linear"
_ARRAYS = (
    "starts columns sources far_rows far_columns far_sources shared entries far_entries gains "
    "compliances x lower upper residual start change anchors near queue next is_near is_fresh "
    "is_queued is_free"
)


class _Block(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_int32) for name in _COUNTS.split()),
        ("tolerance", ctypes.c_double),
        ("sign", ctypes.c_double),
        *((name, ctypes.c_void_p) for name in _ARRAYS.split()),
    ]


class Relaxation:
    """A node's error is the change that would balance it alone, within its bounds."""

    def __init__(self, equation: EquationOfMotion, field: int, tolerance: float) -> None:
        self._field, self._comm = equation.fields[field], equation.comm
        space = self._field.function_space()
        if space.block_size > 1 or space.ufl_element().family() == "Real":
            raise UnsupportedError(
                f"In the explicit scheme a field without mass must be a scalar one, such as a "
                f"phase field, and field {field} is not. Use the implicit scheme."
            )
        self._boundary_values = equation.boundary_values[field]
        self._residual, self._jacobian = equation.residual(field), equation.jacobian(field)
        self._library = library = load_native(self._comm, Path(__file__).with_name("relaxation.c"))
        library.relax.restype = library.relax_further.restype = ctypes.c_double

        size = count_nodes(space)
        limits = [np.full(size, -np.inf), np.full(size, np.inf)]
        if equation.bounds:
            limits = [side.subfunctions[field].dat.data_ro for side in equation.bounds]
        numbers = ("gains", "compliances", "residual", "start", "change", "anchors")
        self._arrays = arrays = {
            **self._pattern(),
            **dict(zip(("x", "lower", "upper"), (flat(self._field), *limits), strict=True)),
            **{name: np.zeros(size) for name in numbers},
            **{name: np.zeros(size + 1, np.int32) for name in ("near", "queue", "next")},
            **{name: np.zeros(size, bool) for name in ("is_fresh", "is_queued", "is_free")},
            "is_near": np.ones(count_nodes(space, with_halo=True), bool),
        }
        self._block = _Block(
            size=size,
            shared_count=len(arrays["shared"]),
            far_count=len(arrays["far_rows"]),
            is_linear=self._is_linear(equation),
            tolerance=tolerance,
            sign=sign_of_diagonal(self._jacobian, equation.problem.J) or 1.0,
            **{name: array.ctypes.data for name, array in arrays.items()},
        )
        self._handle = ctypes.byref(self._block)
        self.forget()
        #: Newton's iterations so far, and the moves of this rank's nodes.
        self.iterations, self.moves = 0, 0.0

    def find_free_nodes(self) -> None:
        self._arrays["is_free"][:] = True
        self._arrays["is_free"][self._boundary_values.entries] = False

    def forget(self) -> None:
        """After a jump of the state, neither the last change nor the Jacobian is a guide."""
        self._arrays["change"][:] = 0
        self._arrays["is_fresh"][:] = True
        self._linearise()

    def begin_step(self) -> None:
        self._library.begin_step(self._handle)
        flat(self._field)[self._boundary_values.entries] = self._boundary_values()

    def end_step(self) -> None:
        arrays = self._arrays
        np.subtract(arrays["x"], arrays["start"], out=arrays["change"])

    def solve(self) -> bool:
        """Says whether the field has moved."""
        for iteration in range(_MOST_ITERATIONS):
            residual = self._residual(self._arrays["is_near"] if iteration else None)
            errors = self._library.find_errors(self._handle, *addresses(residual), not iteration)
            if not (errors := summed(self._comm, math.nan if errors < 0 else errors)):
                return iteration > 0
            if math.isnan(errors):
                raise ConvergenceError("The phase field's residual is not finite.")
            if iteration >= _LOCAL_ITERATIONS:
                self._arrays["is_fresh"][:] = True
            self._linearise()
            self._relax()
            self.iterations += 1
            if self._comm.size == 1 and not self._block.near_count:
                return True
        raise ConvergenceError(
            f"The phase field has not converged in {_MOST_ITERATIONS} iterations. A stiff penalty "
            "can cause that: use bounds, or the implicit scheme."
        )

    def _linearise(self) -> None:
        jacobian = self._jacobian
        if jacobian.assemble_where is not None and jacobian.values is not None:
            jacobian.assemble_where(0, self._arrays["is_fresh"])
            values = jacobian.values
        else:
            values = self._all_values()
        self._library.take_rows(self._handle, *addresses(values))

    def _relax(self) -> None:
        before, now = self._far_before, self._far_now
        far = *addresses(before, now), len(now)
        self._fetch(before)
        self.moves += self._library.relax(self._handle)
        for _ in range(_MOST_EXCHANGES if self._comm.size > 1 else 0):
            self._fetch(now)
            moves = self._library.relax_further(self._handle, *far)
            self.moves += moves
            if not summed(self._comm, moves):
                break
        flat(self._field)  # for its halo

    def _fetch(self, values: np.ndarray) -> None:
        """Those of the other ranks' nodes on which this rank's rows depend."""
        if self._comm.size > 1:
            exchange = MPI.DOUBLE, self._arrays["x"], values, MPI.REPLACE
            self._owners.bcastBegin(*exchange)
            self._owners.bcastEnd(*exchange)

    def _is_linear(self, equation: EquationOfMotion) -> bool:
        """Whether the rows of the Jacobian tell what a move does, however large it is.

        The values go beyond 0 and 1, so that they meet any penalty.
        """

        def is_so_here() -> bool:
            residuals, comm = [], self._comm
            ends = random_values(2 * len(saved), comm.rank).reshape(2, -1) + 0.5
            for values in ends:
                flat(self._field)[:] = values
                residuals.append(self._residual())
            self._jacobian.assemble()
            change = product(self._jacobian.matrix, ends[1] - ends[0], transposed=True)
            is_finite = not comm.allreduce(np.count_nonzero(~np.isfinite(change)))
            return is_finite and agree(residuals[1] - residuals[0], change, comm)

        saved = flat(self._field).copy()
        try:
            with at_generic_point(equation.problem.J):
                is_linear = is_so_here()
            return is_linear and is_so_here()
        finally:
            flat(self._field)[:] = saved

    def _pattern(self) -> dict[str, np.ndarray]:
        rows, columns, self._all_values = self._jacobian.entries()
        ranges = self._jacobian.matrix.getOwnershipRanges()
        first, last = ranges[self._comm.rank : self._comm.rank + 2]
        is_own, rows = (first <= columns) & (columns < last), rows - first
        own, far = np.flatnonzero(is_own), np.flatnonzero(~is_own)
        own = own[np.argsort(rows[own], kind="stable")]
        far_nodes = distinct(columns[far])
        ranks = np.searchsorted(ranges, far_nodes, side="right") - 1
        remote = np.column_stack([ranks, far_nodes - ranges[ranks]]).astype(PETSc.IntType)
        self._owners = PETSc.SF().create(self._comm)
        self._owners.setGraph(last - first, None, remote.ravel())
        self._far_before, self._far_now = np.zeros((2, len(far_nodes)))
        numbers = {
            "starts": np.searchsorted(rows[own], np.arange(last - first + 1)),
            "columns": columns[own] - first,
            "sources": own,
            "far_rows": rows[far],
            "far_columns": np.searchsorted(far_nodes, columns[far]),
            "far_sources": far,
            "shared": distinct(rows[far]),
        }
        values = {"entries": np.zeros(len(own)), "far_entries": np.zeros(len(far))}
        return {name: array.astype(np.int32) for name, array in numbers.items()} | values
