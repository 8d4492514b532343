"""Load steps on a mesh that follows the crack."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

from firedrake_pfspin.cases.run.stepper import LoadStepper
from firedrake_pfspin.cases.specimen.specimen import Specimen
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.solvers.convergence.counts import IterationCounts
from firedrake_pfspin.stepping.adaptive.solver import AdaptiveSolver
from firedrake_pfspin.stepping.schedule import Schedule


class AdaptiveStepper(LoadStepper):
    """`rebuild` makes the specimen on another mesh."""

    def __init__(
        self,
        specimen: Specimen,
        schedule: Schedule,
        parameters: Mapping[str, Any],
        should_stop: Callable[[], bool],
        rebuild: Callable[[Any], Specimen],
        cell_size: float,
        max_unknowns: int,
    ) -> None:
        super().__init__(specimen, schedule, parameters, should_stop)
        self._rebuild = rebuild
        self._adaptive = AdaptiveSolver(
            self._set_up_on, specimen.mesh, cell_size, resolution=1, max_unknowns=max_unknowns
        )

    @property
    def mesh_data(self) -> MeshData | None:
        """The current mesh, on rank 0."""
        return self._adaptive._level.data

    def move_to(self, mesh_data: MeshData | None) -> None:
        """Start afresh on a mesh that an earlier run had reached. Rank 0 gives it."""
        self._adaptive._level = self._adaptive._level_on(mesh_data)

    def _set_up_on(self, mesh: Any) -> SimpleNamespace:
        if mesh is not self.specimen.mesh:
            load = self.specimen.load
            self.continue_on(self._rebuild(mesh))
            self.specimen.set_load(load)
        rule = self.specimen.irreversibility
        return SimpleNamespace(solver=self.solver, bounds=rule.bounds)

    def warm_up(self) -> None:
        """Refining, and solving on the new mesh, have kernels of their own."""
        super().warm_up()
        self._adaptive._rehearse_refinement()
        super().warm_up()

    def mark(self) -> None:
        self._adaptive._mark()
        # So a resumed run refines at the same steps.
        self._adaptive._solves = len(self.progress.rows)

    def _run_solver(self) -> None:
        self._adaptive._solve_on()

    def rewind(self) -> None:
        self._adaptive.rewind()

    def _counts(self) -> IterationCounts:
        return self._adaptive.counts
