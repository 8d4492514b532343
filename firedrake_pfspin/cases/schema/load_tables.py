"""The tables of a case that describe the test rig: its supports, loads and probes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from firedrake_pfspin._backend.text import name_key
from firedrake_pfspin.cases.schema.history import RESERVED
from firedrake_pfspin.cases.schema.tables import to_table
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.amplitude import Amplitude
from firedrake_pfspin.meshes.geometry.input_checks import Points, require_positive
from firedrake_pfspin.meshes.selection import AXES, Selection

Axis = Literal["x", "y", "z"]
_KINDS_OF_LOAD = (
    "displacement",
    "traction",
    "body_force",
    "pressure",
    "crack_pressure",
    "velocity",
    "force",
    "crack_volume",
)
#: For each kind, the keys that may give its place.
_PLACES_OF_GAUGES: dict[str, list[list[str]]] = {
    "displacement": [["at"]],
    "opening": [["between"]],
    "reaction": [["where"]],
    "j_integral": [["where"], ["at", "radius"], []],
}


@dataclass(frozen=True)
class Components:
    x: float | None = None
    y: float | None = None
    z: float | None = None

    def __post_init__(self) -> None:
        if not self.by_axis():
            raise InputError("Give x, y or z.")

    def by_axis(self) -> dict[int, float]:
        return {AXES.index(axis): value for axis, value in to_table(self).items()}


@dataclass(frozen=True)
class Support:
    where: Selection
    fix: tuple[Axis, ...] = ()
    pin: bool = False


@dataclass(frozen=True)
class Load:
    where: Selection = ()
    displacement: Components | None = None
    traction: Components | None = None
    body_force: Components | None = None
    constant: bool = False
    pressure: float | None = None
    crack_pressure: float | None = None
    amplitude: Points = ()
    pin: bool = False
    velocity: Components | None = None
    force: Components | None = None
    rigid: bool = False
    crack_volume: float | None = None

    def __post_init__(self) -> None:
        _require_one(self, _KINDS_OF_LOAD)
        if not self.where and not self.acts_on_cells:
            raise InputError("The key 'where' is missing.")
        if self.amplitude:
            Amplitude(self.amplitude)
            if self.constant:
                raise InputError("A load is either constant or has an amplitude.")
        if self.pin and not self.is_motion:
            raise InputError(
                "A pin takes a displacement. To pull it by a force, give the hole a [[support]] "
                "with pin = true that fixes the other direction, and a traction without pin."
            )
        if self.rigid and not self.force:
            raise InputError("rigid goes with a force. A displacement moves as one anyway.")
        if (self.crack_volume or 0) < 0:
            raise InputError(f"crack_volume cannot be negative, but is {self.crack_volume}.")

    @property
    def kind(self) -> str:
        return _require_one(self, _KINDS_OF_LOAD)

    @property
    def acts_on_cells(self) -> bool:
        return self.kind in ("body_force", "crack_pressure", "crack_volume")

    @property
    def components(self) -> dict[int, float]:
        given = self.displacement or self.velocity or self.traction or self.body_force or self.force
        return given.by_axis() if given else {}

    @property
    def magnitude(self) -> float:
        """Of a load that has no components."""
        return self.pressure or self.crack_pressure or self.crack_volume or 0.0

    @property
    def is_motion(self) -> bool:
        return self.kind in ("displacement", "velocity")

    @property
    def is_felt(self) -> bool:
        return any([*self.components.values(), self.magnitude])

    @property
    def history(self) -> tuple[Points, bool, bool]:
        """Its amplitude, whether it is constant, and whether the amplitude is integrated."""
        if self.velocity:
            return self.amplitude, False, bool(self.amplitude)
        return self.amplitude, self.constant, False

    @property
    def varies(self) -> bool:
        is_steady = self.constant or len({factor for _, factor in self.amplitude}) == 1
        return self.is_felt and not is_steady


@dataclass(frozen=True)
class Gauge:
    name: str
    at: tuple[float, ...] | Components | None = None
    displacement: Axis | None = None
    between: Points = ()
    opening: Axis | None = None
    where: Selection = ()
    reaction: Axis | None = None
    j_integral: Axis | None = None
    radius: float | None = None

    def __post_init__(self) -> None:
        require_positive(self, "radius")
        given = [key for key in ("at", "between", "where", "radius") if getattr(self, key)]
        if given not in (places := _PLACES_OF_GAUGES[self.kind]):
            keys = ", or ".join(" with ".join(map(repr, place)) for place in places if place)
            raise InputError(f"The {self.kind} needs the key {keys}, and no other place.")
        if self.opening and (len(self.between) != 2 or self.between[0] == self.between[1]):
            raise InputError("between needs two different points, as in [[0, 1], [0, 2]].")
        if not self.name.strip() or not self.name.isprintable():
            raise InputError(f"The name must be a line of text, not {self.name!r}.")
        if name_key(self.name) in RESERVED:
            raise InputError(
                f"history.csv has a column {self.name!r} already. Choose another name."
            )

    @property
    def kind(self) -> str:
        return _require_one(self, _PLACES_OF_GAUGES)

    @property
    def axis(self) -> str:
        return getattr(self, self.kind)

    @property
    def points(self) -> Points:
        if isinstance(self.at, Components):
            return (tuple(self.at.by_axis().values()),)
        return (self.at,) if self.at else self.between


def _require_one(entry: object, keys: Iterable[str]) -> str:
    given = [key for key in keys if getattr(entry, key) is not None]
    if len(given) != 1:
        *first, last = keys
        raise InputError(f"Give one of {', '.join(first)} and {last}.")
    return given[0]
