"""A problem's mesh and iterate as arrays, from which the indicators judge them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from firedrake import DirichletBC, Function
from mpi4py import MPI

from firedrake_pfspin._backend.data import count_cells
from firedrake_pfspin.meshes.refinement.bisection import SLACK, simplex_sizes

#: Only a cell this much above a size asks for it, so that refinement is sure to split the cell.
TOO_LARGE = 1.01 * SLACK


@dataclass(frozen=True)
class Goal:
    """What holds for every mesh of a run. The fields are indices in the mixed space."""

    cell_size: float
    phase_field: int
    displacement: int
    intact: float


class Sample:
    """Its arrays have a row for each cell that this rank owns."""

    def __init__(self, problem: Any, goal: Goal) -> None:
        self.problem, self.goal, self.comm = problem, goal, problem.u.comm
        self.bcs = [bc for bc in problem.bcs if isinstance(bc, DirichletBC)]
        self.iterate = Function(problem.u_restrict.function_space())
        self.phase_field = self.iterate.subfunctions[goal.phase_field]
        self.displacement = self.iterate.subfunctions[goal.displacement]
        self.mesh = self.phase_field.function_space().mesh()
        self.corners = self.in_cells(self.mesh.coordinates)
        self.sizes = simplex_sizes(self.corners)

    def in_cells(self, field: Any) -> np.ndarray:
        nodes = field.function_space().cell_node_list[: count_cells(self.mesh)]
        return field.dat.data_ro_with_halos[nodes]

    def free(self, bcs: Iterable[DirichletBC], field: int) -> Function:
        """1 where none of the conditions holds this field, and else 0."""
        marker = Function(self.iterate.function_space()).assign(1)
        for bc in bcs:
            bc.zero(marker)
        return marker.subfunctions[field]

    def from_all(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate(self.comm.allgather(values))

    def anywhere(self, mask: np.ndarray) -> bool:
        return self.comm.allreduce(bool(mask.any()), MPI.LOR)

    def largest(self, values: np.ndarray) -> float:
        return self.comm.allreduce(float(values.max(initial=0)), MPI.MAX)
