"""The loads of a specimen, which all follow one number."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

import ufl
from firedrake import Constant, DirichletBC, Function

from firedrake_pfspin.fracture.amplitude import Amplitude
from firedrake_pfspin.fracture.loads import Pin, Platen


@dataclass(frozen=True, eq=False)
class Factor:
    """What multiplies a load's entry: the load itself, its amplitude, or 1 if it is constant.
    For a velocity, it is the integral of the amplitude over the time."""

    amplitude: Amplitude | None
    is_constant: bool
    is_integrated: bool = False
    value: Constant = field(default_factory=lambda: Constant(0.0))

    def at(self, load: float) -> float:
        if self.amplitude:
            return self.amplitude.integral(load) if self.is_integrated else self.amplitude(load)
        return 1.0 if self.is_constant else load


@dataclass(frozen=True)
class Motion:
    """The nodes of `bc` move by `rate` times the factor. If a pin moves them, `bc` only marks.
    `whole` has the rates of their grip along all axes."""

    bc: DirichletBC
    rate: float
    factor: Factor
    whole: tuple[float, ...]
    is_pinned: bool = False


@dataclass(frozen=True)
class Force:
    """`work` gives the form for a factor, and `total` is the force at a factor of 1.
    Forces that have the same `heading` add up."""

    work: Callable[[Constant | int], ufl.Form]
    total: float
    factor: Factor
    heading: Hashable


@dataclass(frozen=True)
class Injection:
    """The cracks hold the volume `rate` times the factor, and their `pressure` is an unknown."""

    work: ufl.Form
    pressure: Function
    rate: float
    factor: Factor


class Loading:
    """The reaction is the force on the grips that move furthest, and alike, along their motion.
    If it `is_conjugate`, it is that of all grips which does work on the load.

    If the load `is_time`, the reaction is that of the constant loads where none varies.
    """

    def __init__(
        self,
        motions: Sequence[Motion],
        forces: Sequence[Force],
        pins: Sequence[Pin],
        is_time: bool = False,
        platens: Sequence[Platen] = (),
        injection: Injection | None = None,
        is_conjugate: bool = False,
    ) -> None:
        self.motions, self.forces, self.injection, self.load = motions, forces, injection, 0.0
        injections = [injection] if injection else []
        self.bcs = [motion.bc for motion in motions if not motion.is_pinned]
        self.pin_energies = [pin.energy for pin in pins]
        works = [force.work(force.factor.value) for force in forces]
        works += [-rigid.energy for rigid in (*pins, *platens)]  # type: ignore[attr-defined]
        works += [each.work for each in injections]
        self.work: ufl.Form | None = sum(works) if works else None
        given: list[Motion | Force] = [*motions, *forces]
        are_steady = is_time and all(entry.factor.is_constant for entry in given)
        self._applied = [f for f in forces if are_steady or not f.factor.is_constant]
        varying = [motion for motion in motions if are_steady or not motion.factor.is_constant]
        #: The motions whose force is the specimen's reaction.
        self.leading = [motion for motion in varying if not motion.factor.amplitude] or varying
        #: The force on the leading motions is their work at a factor of 1, over this.
        self.stroke = 1.0
        if not is_conjugate:
            self._keep_one_load_cell()
        elif is_time:
            self.stroke = max((math.hypot(*motion.whole) for motion in self.leading), default=1.0)
        factors = dict.fromkeys(entry.factor for entry in (*injections, *self.leading, *given))  # type: ignore[attr-defined]
        self._factors = sorted(factors, key=lambda factor: factor.is_constant)

    def _keep_one_load_cell(self) -> None:
        if self.leading:
            first = max(self.leading, key=lambda motion: math.hypot(*motion.whole))
            alike = first.whole, first.factor
            self.leading = [each for each in self.leading if (each.whole, each.factor) == alike]
            self.stroke = math.hypot(*first.whole)
        sizes: dict[Hashable, float] = defaultdict(float)
        for force in self._applied:
            sizes[force.heading] += abs(force.total)
        # Of two that balance each other, round-off must not choose.
        least = (1 - 1e-9) * max(sizes.values(), default=0.0)
        heading = next((each for each, size in sizes.items() if size >= least), None)
        self._applied = [force for force in self._applied if force.heading == heading]

    @property
    def acts_at_rest(self) -> bool:
        """Whether anything is loaded at the load 0."""
        return any(factor.at(0.0) for factor in self._factors)

    @property
    def is_one_displacement(self) -> bool:
        """Whether the reaction and the load tell all the work."""
        is_one = len(self._factors) == 1 and not self._factors[0].amplitude
        return is_one and not self.forces and not self.injection

    def set(self, load: float) -> None:
        self.load = load
        values = {factor: factor.at(load) for factor in self._factors}
        for factor, value in values.items():
            factor.value.dat.data[...] = value
        for motion in self.motions:
            # Firedrake would interpolate a Constant over the whole mesh in every solve.
            motion.bc.set_value(motion.rate * values[motion.factor])

    def travel(self, load: float) -> float:
        """How far the specimen is loaded, which an amplitude may turn back."""
        return self._factors[0].at(load) if self._factors else load

    def applied_force(self) -> float:
        return sum(force.factor.at(self.load) * force.total for force in self._applied)
