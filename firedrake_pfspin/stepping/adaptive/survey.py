"""Where a mesh is too coarse for a phase-field problem, judged from its forms alone."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.supports import node_positions
from firedrake_pfspin.meshes.refinement.bisection import SLACK, Demand
from firedrake_pfspin.stepping.adaptive.driving_force import DrivingForce
from firedrake_pfspin.stepping.adaptive.elastic_error import ElasticError
from firedrake_pfspin.stepping.adaptive.heading import way_ahead
from firedrake_pfspin.stepping.adaptive.point_supports import PointSupports
from firedrake_pfspin.stepping.adaptive.sample import TOO_LARGE, Goal, Sample

#: The smallest cells are needed from this damage on, at which AT2 starts to soften...
_SOFTENING = 0.25
#: ... and from this share of the driving force at which damage starts.
_NEAR_ONSET = 0.7
#: A new mesh is made for this many times the damage and the driving force, so that it lasts.
_RESERVE = 2.0
#: By dimension: how many of the smallest cells are laid ahead of a crack's tip, on each side of
#: that way, and around damage that has no heading.
_AHEAD, _BESIDE, _AROUND = {2: 32, 3: 10}, {2: 6, 3: 3}, {2: 8, 3: 2}
_BROKEN = 0.8
#: Damage in large cells may be their artefact, so they shrink by at most this factor at once.
_LARGEST_JUMP = 4.0


class Survey:
    """A problem on one mesh. Make it before any state is carried over. Every call is collective."""

    def __init__(self, problem: Any, goal: Goal, earlier: Self | None = None) -> None:
        self._sample = sample = Sample(problem, goal)
        self.supports: PointSupports = earlier.supports if earlier else PointSupports(sample)
        self.driving_force: DrivingForce | None = None
        if earlier is None:
            force = DrivingForce(sample)
            self.driving_force = force if force.sign else None
        elif earlier.driving_force:
            self.driving_force = DrivingForce(sample, earlier.driving_force.sign)

        # Only nodes of cells that are not yet the smallest can ask for anything.
        space = sample.phase_field.function_space()
        self._nodes_of_cells = space.cell_node_list
        nodes = space.cell_node_list[: len(sample.sizes)]
        sizes = np.zeros(len(sample.phase_field.dat.data_ro_with_halos))
        np.maximum.at(sizes, nodes, sample.sizes[:, None])
        self._all_positions = positions = node_positions(space).dat.data_ro_with_halos
        self._nodes = np.flatnonzero(sizes > TOO_LARGE * goal.cell_size)
        self._sizes, self._positions = sizes[self._nodes], positions[self._nodes]

    def look_at_solution(self) -> None:
        self._sample.problem.u_restrict.dat.copy(self._sample.iterate.dat)

    def sees_crack_in_coarse_cells(self, iterate: PETSc.Vec) -> bool:
        if self._sample.problem.restrict:  # then the vector lacks the held nodes
            self.look_at_solution()
        with self._sample.iterate.dat.vec_wo as vector:
            iterate.copy(vector)
        return self._sample.anywhere(self._damage()[self._nodes] > _SOFTENING)

    def demand(self, is_converged: bool, with_elasticity: bool) -> Demand | None:
        """On every rank, and None if the mesh will do. It is for the iterate last looked at."""
        sample, smallest = self._sample, self._sample.goal.cell_size
        intensity = self._damage()[self._nodes] / _SOFTENING
        is_cracking = intensity > 1
        if is_converged and self.driving_force:
            intensity = np.maximum(intensity, self._nearness(self.driving_force)[self._nodes])
        # Near a notch, a cell underestimates the energy density in proportion to its size.
        needed, wanted = (
            smallest / np.clip(factor * intensity, 1e-12, 1) for factor in (1, _RESERVE)
        )
        wanted = np.where(is_cracking, np.maximum(wanted, self._sizes / _LARGEST_JUMP), wanted)
        is_near = (wanted == smallest) & (self._sizes < _LARGEST_JUMP * smallest)
        is_urgent, asks = self._sizes > TOO_LARGE * needed, self._sizes > SLACK * wanted

        elastic = self._elastic_error.demand() if is_converged and with_elasticity else None
        if elastic is None and not sample.anywhere(is_urgent):
            return None
        columns = (self._positions, wanted, is_near, intensity, is_cracking, is_urgent)
        points, wanted, is_near, intensity, is_cracking, is_urgent = (
            sample.from_all(column[asks]) for column in columns
        )
        is_kept = is_cracking | ~self.supports.explain(points, intensity)
        if elastic is None and not is_urgent[is_kept].any():
            return None
        demands = [
            Demand(points[is_kept], wanted[is_kept], np.zeros(is_kept.sum())),
            self._ahead_of(points[is_kept & is_near]),
            *([elastic] if elastic else []),
        ]
        return Demand(*map(np.concatenate, zip(*demands, strict=True)))

    def _nearness(self, force: DrivingForce) -> np.ndarray:
        """To the onset of damage. Large cells hide a peak only where the driving force varies."""
        shares, nodes = force.shares(), self._nodes_of_cells
        known = np.where(force.is_known, shares, np.nan)[nodes]
        spans = np.nan_to_num(np.fmax.reduce(known, axis=1) - np.fmin.reduce(known, axis=1))
        variation = np.zeros(len(shares))
        np.maximum.at(variation, nodes, spans[:, None])
        return np.minimum(shares, variation / np.maximum(1 - shares, 1e-12)) / _NEAR_ONSET

    def _ahead_of(self, alarms: np.ndarray) -> Demand:
        size, dimension = self._sample.goal.cell_size, alarms.shape[1]
        owned = self._all_positions[: len(self._sample.phase_field.dat.data_ro)]
        broken = self._sample.from_all(owned[self._damage()[: len(owned)] > _BROKEN])
        points = way_ahead(alarms, broken, size, _AHEAD[dimension])
        points, cells = (points, _BESIDE) if len(points) else (alarms, _AROUND)
        sizes = np.full(len(points), size)
        return Demand(points, sizes, cells[dimension] * sizes)

    def require_mostly_intact(self) -> None:
        """Or else the whole mesh would be refined, for a script in which 1 means intact."""
        is_broken, broken = self._damage() > 0.9, 1 - self._sample.goal.intact
        if self._sample.comm.allreduce(np.count_nonzero(is_broken) - 0.6 * len(is_broken)) > 0:
            raise InputError(
                f"The phase field is near {broken:g} in most of the mesh. If that means intact, "
                f"pass intact={broken:g}. If not, lower the first load."
            )

    @cached_property
    def _elastic_error(self) -> ElasticError:
        return ElasticError(self._sample, self.supports)

    def _damage(self) -> np.ndarray:
        values = self._sample.phase_field.dat.data_ro_with_halos
        return 1 - values if self._sample.goal.intact else values
