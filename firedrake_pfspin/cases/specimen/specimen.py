"""A discrete specimen under one load parameter, and what is measured on it."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
import ufl
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    NonlinearVariationalProblem,
    assemble,
    derivative,
    interpolate,
    split,
)
from mpi4py import MPI

from firedrake_pfspin._backend.forms import sub_block
from firedrake_pfspin.assembly.checked import scalar_assembler, vector_assembler
from firedrake_pfspin.cases.specimen.loading import Loading, Motion
from firedrake_pfspin.fracture.irreversibility import Irreversibility
from firedrake_pfspin.fracture.material import value_range
from firedrake_pfspin.fracture.model import FractureModel
from firedrake_pfspin.fracture.probes import Probe
from firedrake_pfspin.fracture.profile import relax_profile
from firedrake_pfspin.fracture.quadrature import measure

_CUBE_PER_SIMPLEX = {"triangle": 4 / 3**0.5, "tetrahedron": 72**0.5}
#: Material with less than this share of its stiffness is broken.
_BROKEN_STIFFNESS = 1e-4
#: A part is loose if broken material holds this share of the elastic energy.
_LOOSE_SHARE = 0.8
#: A part that has moved this many times as far as any grip does not follow one.
_RUNAWAY = 10.0


class Specimen:
    """`z` holds the displacement, the phase field and any fluid's pressure. `bcs` are the
    conditions that stay, and `probes` has what makes each probe, by its name. A specimen with
    inertia has a `mass`."""

    def __init__(
        self,
        z: Function,
        model: FractureModel,
        irreversibility: Irreversibility,
        bcs: Sequence[DirichletBC],
        loading: Loading,
        probes: Mapping[str, Callable[["Specimen"], Probe]],
        mass: ufl.Form | None = None,
    ) -> None:
        self.z, self.model, self.irreversibility = z, model, irreversibility
        self.comm, self.mass = z.comm, mass
        #: Once it is in motion.
        self.acceleration: Function | None = None
        self.mesh = z.subfunctions[1].function_space().mesh()
        self.loading, self.probe_names, self._probe_makers = loading, list(probes), probes
        c = split(z)[1]
        self.problem: NonlinearVariationalProblem = irreversibility.problem(
            [*bcs, *loading.bcs], loading.work
        )
        #: The residual without the pins. What is left of it in equilibrium is the reactions.
        self.support_forces = self.problem.F
        for energy in loading.pin_energies:
            self.support_forces -= derivative(energy, z)

        # The edge of a regular cell of the same volume.
        shape_factor = _CUBE_PER_SIMPLEX.get(self.mesh.ufl_cell().cellname, 1.0)
        size = (shape_factor * ufl.CellVolume(self.mesh)) ** (1 / self.mesh.topological_dimension)
        has_broken = ufl.And(c > 0.8, z.subfunctions[1].copy(deepcopy=True) < 0.1)
        ratio = ufl.conditional(has_broken, size / model.material.length_scale, 0)
        self._coarseness = interpolate(ratio, FunctionSpace(self.mesh, "DG", 0))

        self.unit_motion = self._unit_motion_of(loading.leading)
        self._motions_by_factor = {
            factor: self._unit_motion_of([m for m in loading.motions if m.factor is factor])
            for factor in dict.fromkeys(motion.factor for motion in loading.motions)
        }
        self._works = [(f.factor, scalar_assembler(f.work(1), None)) for f in loading.forces]
        self.set_load(0.0)

    def settle(self) -> float:
        """Let the profile form around what is broken from the start, and return its energy."""
        c, free = self.z.subfunctions[1], Function(self.z.function_space()).assign(1)
        if not value_range(c)[1] > 0:
            return 0.0
        for bc in self.problem.bcs:
            bc.zero(free)
        relax_profile(self.model, c, free.subfunctions[1].dat.data_ro == 0)
        return self.energies()[1]

    def _unit_motion_of(self, motions: Sequence[Motion]) -> Function:
        moved = Function(self.z.function_space())
        for motion in motions:
            motion.bc.set_value(motion.rate)
            motion.bc.apply(moved)
        return moved

    @property
    def unknowns(self) -> int:
        return self.z.function_space().dim()

    @property
    def load(self) -> float:
        return self.loading.load

    def set_load(self, load: float) -> None:
        self.loading.set(load)

    @cached_property
    def probes(self) -> dict[str, Probe]:
        """Made on first use, since an adaptive run leaves most of its meshes within a step."""
        return {name: make(self) for name, make in self._probe_makers.items()}

    @cached_property
    def _forces(self) -> Callable[[], np.ndarray]:
        """The solvers compile this block too."""
        return vector_assembler(sub_block(self.support_forces, (0,)), None)

    @cached_property
    def _energies(self) -> list[Callable[[], float]]:
        u, c = split(self.z)[:2]
        forms = self.model.elastic_energy(u, c), self.model.fracture_energy(c)
        return [scalar_assembler(form, None) for form in forms]

    @cached_property
    def _objective(self) -> Callable[[], float] | None:
        return scalar_assembler(self.problem.E, None) if self.problem.E else None

    def reaction(self) -> float:
        """The pressure of a prescribed volume, the force on a grip, or else the applied one."""
        if self.loading.injection:
            return float(self.loading.injection.pressure)
        if not self.loading.leading:
            return self.loading.applied_force()
        return self._force_along(self.unit_motion) / self.loading.stroke

    def conjugates(self) -> np.ndarray:
        """For each load, a row of its force and the displacement on which that does work."""
        moved = self._motions_by_factor.items()
        pairs = [(self._force_along(motion), factor.at(self.load)) for factor, motion in moved]
        if fluid := self.loading.injection:
            pairs.append((float(fluid.pressure), fluid.rate * fluid.factor.at(self.load)))
        return np.array(pairs + [(factor.at(self.load), work()) for factor, work in self._works])

    def _force_along(self, motion: Function) -> float:
        values = motion.subfunctions[0].dat.data_ro.ravel()
        return self.comm.allreduce(float(self._forces() @ values))

    def energies(self) -> tuple[float, float]:
        """The elastic and the fracture energy."""
        elastic, fracture = self._energies
        return elastic(), fracture()

    def energy_of_growth(self, growth: float | None) -> float:
        """What a crack of this length or area dissipates. By default that is a length scale or a
        fiftieth of the least width, in 3D along a front of that width."""
        points, comm, material = self.mesh.coordinates.dat.data_ro, self.comm, self.model.material
        width = min(
            comm.allreduce(x.max(initial=-np.inf), MPI.MAX)
            - comm.allreduce(x.min(initial=np.inf), MPI.MIN)
            for x in points.T
        )
        length = value_range(material.length_scale)[0]
        growth = growth or (min(length, width / 50) if points.shape[1] == 2 else length * width)
        front = np.mean(value_range(self.model.depth(self.z.subfunctions[1])))
        return float(value_range(material.toughness)[0] * front * growth)

    def has_come_loose(self) -> bool:
        """Whether a prescribed force acts on a part that only broken cells still hold."""
        if not self._works:
            return False
        broken, stored = self._energy_of_broken_cells(), self._energies[0]()
        if not (broken > _LOOSE_SHARE * stored and (work := self._work_of_forces()) > broken):
            return False
        # A load does twice the work that it stores. Any more is a grip's, or the part runs away.
        strokes = (abs(each.rate * each.factor.at(self.load)) for each in self.loading.motions)
        furthest = np.abs(self.z.subfunctions[0].dat.data_ro).max(initial=0.0)
        has_run_away = self.comm.allreduce(furthest, MPI.MAX) > _RUNAWAY * max(strokes, default=0)
        return work < 3 * broken or has_run_away or self._work_across_grips() > broken

    def _work_of_forces(self) -> float:
        return sum(factor.at(self.load) * each() for factor, each in self._works)

    def _work_across_grips(self) -> float:
        """Along the axes that no grip moves. A loose part slides there until a tooth wedges it."""
        u = self.z.subfunctions[0]
        whole = u.dat.data_ro.copy()
        for motion in self.loading.motions:
            u.dat.data[:, np.flatnonzero(motion.whole)] = 0
        work = self._work_of_forces()
        u.dat.data[:] = whole
        return work

    @cached_property
    def _energy_of_broken_cells(self) -> Callable[[], float]:
        model, (u, c) = self.model, split(self.z)[:2]
        is_broken = model.degradation(c) < model.residual_stiffness + _BROKEN_STIFFNESS
        density = ufl.conditional(is_broken, model.elastic_density(u, c), 0)
        return scalar_assembler(model.weight(c) * density * measure(c), None)

    def objective(self) -> float:
        """What the solver minimises; with a history field, the sum of the two energies."""
        return self._objective() if self._objective else sum(self.energies())

    def coarseness_at_crack(self) -> float:
        """The largest h / l among the cells that have broken since the start."""
        return value_range(assemble(self._coarseness))[1]
