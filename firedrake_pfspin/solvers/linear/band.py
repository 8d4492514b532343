"""Multigrid, with an exact solve on the band around a crack."""

from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._backend.database import inserted
from firedrake_pfspin.assembly.probing import is_symmetric
from firedrake_pfspin.errors import UnsupportedError
from firedrake_pfspin.solvers.linear.library import load_library
from firedrake_pfspin.solvers.linear.patch import widened
from firedrake_pfspin.solvers.linear.patched import Patched
from firedrake_pfspin.solvers.linear.soft_rows import SoftRows
from firedrake_pfspin.solvers.linear.tuning import TUNING

#: The band reaches this many cells beyond the soft rows.
_RINGS = 1


class CrackBandPC(Patched):
    r"""Another preconditioner, with an exact solve on the cracks before and after it.

    Multigrid cannot see that the two sides of a crack move apart, so its iterations grow with the
    crack. With :math:`M^{-1}` for its cycle and :math:`B^{-1}` for the solve on the band,

    .. math::

        I - P^{-1} A = (I - B^{-1} A)(I - M^{-1} A)(I - B^{-1} A).

    This is symmetric if the matrix and the cycle are, and the same on any number of ranks. The band
    is found from the assembled matrix alone: it surrounds the nodes that are much softer than one
    nearby. The inner PC takes its options under ``band_``, and is BoomerAMG by default::

        {"ksp_type": "cg",
         "pc_type": "python",
         "pc_python_type": "firedrake_pfspin.CrackBandPC"}
    """

    def __init__(self, inner: PETSc.PC | None = None) -> None:
        self._inner = inner
        self._pattern: tuple[int, float] | None = None

    def setUp(self, pc: PETSc.PC) -> None:
        operators = pc.getOperators()
        block, comm = operators[1], pc.comm.tompi4py()
        if self._built is None:
            if not block.getType().endswith("aij") or block.getType().endswith("baij"):
                raise UnsupportedError(
                    f'CrackBandPC needs a matrix of the type "aij", not {block.getType()!r}.'
                )
            if (library := load_library(comm)) is None:
                raise UnsupportedError(
                    "CrackBandPC needs a PETSc with 32-bit indices, CHOLMOD and its header files."
                )
            self._library = library
        # A user's matrix may gain or lose entries.
        if self._pattern != (pattern := (block.handle, block.getInfo()["nz_used"])):
            self._pattern, self._soft_rows = pattern, SoftRows(block)
        if self._inner is None:
            self._inner = _from_options(pc)
        is_positive = comm.allreduce(bool((block.getDiagonal().array >= 0).all()), MPI.LAND)
        self._is_definite = is_positive and is_symmetric(block)
        self._inner.setOperators(*operators)
        self._inner.setUp()
        with PETSc.Log.Event("PFSplitBand"):
            band = widened(block, self._soft_rows.of(block), _RINGS, self._dense_rows)
            self._start_from(block, band)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII and self._inner is not None:
            viewer.printfASCII("  an exact solve on the cracks' band, around:\n")
            self._inner.view(viewer)

    def _apply_whole(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self._inner is not None
        self._inner.apply(x, y)


def _from_options(outer: PETSc.PC) -> PETSc.PC:
    prefix = f"{outer.getOptionsPrefix() or ''}band_"
    inner, database = PETSc.PC().create(outer.comm), PETSc.Options(prefix)
    inner.setOptionsPrefix(prefix)
    inner.incrementTabLevel(1, outer)
    inner.setOperators(*outer.getOperators())
    if dm := outer.getDM():
        inner.setDM(dm)
    defaults = {"pc_type": "hypre", **TUNING["hypre"]}
    with inserted(prefix, {key: defaults[key] for key in defaults if key not in database}, {}):
        inner.setFromOptions()
    return inner
