"""What a case holds. The fields are the keys of a case file; docs/case-files.md explains them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, ClassVar, Literal, Self

from firedrake_pfspin._backend.text import name_key
from firedrake_pfspin.cases.schema.defaults import entry, keys_left_out, with_implied_model
from firedrake_pfspin.cases.schema.history import COLUMNS, IN_TIME
from firedrake_pfspin.cases.schema.load_tables import Gauge, Load, Support
from firedrake_pfspin.cases.schema.tables import converted, from_table, keyword, to_table
from firedrake_pfspin.errors import InputError, unknown_name
from firedrake_pfspin.fracture.amplitude import Amplitude
from firedrake_pfspin.meshes.generation.outline import Hole, Refinement
from firedrake_pfspin.meshes.generation.slits import Cut
from firedrake_pfspin.meshes.geometry.input_checks import Points, require_points, require_positive
from firedrake_pfspin.meshes.limits import MOST_UNKNOWNS
from firedrake_pfspin.meshes.selection import Selection
from firedrake_pfspin.solvers.presets import preset_names
from firedrake_pfspin.stepping.dynamics.choice import Dynamics
from firedrake_pfspin.stepping.schedule import Schedule


@dataclass(frozen=True)
class MeshSource:
    file: str | None = None
    outline: Points = ()
    holes: tuple[Hole, ...] = ()
    size: float | None = None
    refine: tuple[Refinement, ...] = ()
    cells: Literal["triangle", "quadrilateral"] | None = None
    thickness: float | None = None
    layers: int = 1
    facets: str | None = None
    adapt: bool = False
    resolution: float | None = None
    max_unknowns: int | None = None
    cut: tuple[Cut, ...] = ()

    def __post_init__(self) -> None:
        if (self.file is None) == (not self.outline):
            raise InputError("Give either a file or an outline.")
        if self.outline:
            require_points("outline", self.outline, 3, (2,))
        elif self.holes or self.cut:
            name = "holes" if self.holes else "cuts"
            raise InputError(f"{name} go with an outline, not with a file.")
        if any(zone.structured for zone in self.refine[1 if self.outline else 0 :]):
            raise InputError("Only the first refined zone of an outline can be structured.")
        if self.layers != 1 and self.thickness is None:
            raise InputError("layers need a thickness.")
        require_positive(self, "size", "thickness", "layers", "resolution", "max_unknowns")
        for name in ("resolution", "max_unknowns"):
            if getattr(self, name) is not None and not self.adapt:
                raise InputError(f"{name} has no effect unless adapt is true.")
        if self.adapt and self.cells == "quadrilateral":
            raise InputError("An adaptive mesh needs triangles. Leave cells out.")


@dataclass(frozen=True)
class MaterialData:
    mistakes: ClassVar[dict[str, str]] = dict.fromkeys(
        (
            "fracture_toughness",
            "critical_stress_intensity",
            "kic",
            "k_ic",
            "k1c",
            "k_1c",
            "kc",
            "k_c",
        ),
        "The key toughness is the energy release rate G_c, and not the stress intensity K_Ic. "
        "Convert it by G_c = K_Ic² (1 - ν²) / E, in the case's units: 1 MPa √m is 31.6 MPa √mm.",
    )

    toughness: float
    length_scale: float
    young_modulus: float | None = None
    poisson_ratio: float | None = None
    lame_lambda: float | None = None
    shear_modulus: float | None = None
    tensile_strength: float | None = None
    region: Selection = ()
    density: float | None = None
    compressive_strength: float | None = None
    cohesive_strength: float | None = None

    def __post_init__(self) -> None:
        constants = (self.young_modulus, self.poisson_ratio, self.lame_lambda, self.shear_modulus)
        if [c is not None for c in constants] not in ([1, 1, 0, 0], [0, 0, 1, 1]):
            raise InputError(
                "Give either young_modulus and poisson_ratio, or lame_lambda and shear_modulus."
            )
        require_positive(self, "toughness", "length_scale", "density", "cohesive_strength")

    @property
    def poisson(self) -> float:
        """Poisson's ratio, however the constants are given."""
        if self.lame_lambda is None or self.shear_modulus is None:
            return self.poisson_ratio or 0.0
        return self.lame_lambda / (2 * (self.lame_lambda + self.shear_modulus) or 1)


@dataclass(frozen=True)
class ModelChoice:
    crack: Literal["AT1", "AT2", "PF-CZM"] = "AT1"
    softening: Literal["linear", "exponential"] | None = None
    split: Literal[
        "none", "spectral", "spectral-sliding", "volumetric-deviatoric", "star-convex"
    ] = "spectral-sliding"
    star_convex_gamma: float | None = None
    irreversibility: Literal["penalty", "bounds", "history"] = "bounds"
    penalty_tolerance: float | None = None
    residual_stiffness: float | None = None
    plane: Literal["strain", "stress", "axisymmetric"] | None = None
    degree: Literal[1, 2] = 1
    phase_degree: Literal[1, 2] | None = None
    correct_toughness: float | bool = True
    sharp_tips: bool = True
    intact_grips: bool = True
    seams_touch: bool = True
    strength: Literal["drucker-prager", "kamarei"] | None = None
    plate_thickness: float | None = None

    def __post_init__(self) -> None:
        for name, owner, needed in (
            ("softening", "crack", "PF-CZM"),
            ("star_convex_gamma", "split", "star-convex"),
            ("penalty_tolerance", "irreversibility", "penalty"),
        ):
            if getattr(self, name) is not None and getattr(self, owner) != needed:
                raise InputError(f"{name} has no effect unless {owner} is {needed!r}.")
        require_positive(self, "plate_thickness")
        if self.correct_toughness is not False:
            require_positive(self, "correct_toughness")
        if self.plate_thickness is not None and self.plane == "axisymmetric":
            raise InputError("An axisymmetric case is a whole ring, and has no plate_thickness.")
        is_fitting = (self.crack, self.split) == ("AT1", "none")
        if self.strength and (not is_fitting or self.irreversibility == "history"):
            raise InputError(
                f"The strength {self.strength!r} is made for AT1 without a split or a history "
                "field. Leave crack, split and irreversibility out."
            )


@dataclass(frozen=True)
class InitialCrack:
    points: Points

    def __post_init__(self) -> None:
        require_points("points", self.points, 2, (2, 3))


@dataclass(frozen=True)
class IntactZone:
    region: Selection


@dataclass(frozen=True)
class SolverChoice:
    preset: str | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.preset is not None:
            if keyword(self.preset) not in preset_names():
                raise unknown_name("preset", self.preset, preset_names())
            object.__setattr__(self, "preset", keyword(self.preset))


@dataclass(frozen=True)
class Reference:
    file: str
    columns: tuple[int | str, ...] = ()
    decimal: Literal[".", ","] | None = None
    scale: tuple[float, ...] = (1.0, 1.0)
    against: tuple[str, ...] = ("load", "reaction")

    def __post_init__(self) -> None:
        for name in ("columns", "scale", "against"):
            if len(getattr(self, name)) != 2 and (self.columns or name != "columns"):
                raise InputError(f"{name} needs two entries, for the displacement and the force.")


@dataclass(frozen=True)
class OutputChoice:
    folder: str | None = None
    frames: int = 100
    figures: bool = True
    reference: str | Reference | None = None
    stability: bool = False
    reaction: Literal["force", "conjugate"] = "force"

    def __post_init__(self) -> None:
        require_positive(self, "frames")
        if isinstance(self.reference, str):
            object.__setattr__(self, "reference", Reference(self.reference))


@dataclass(frozen=True)
class Case:
    """A specimen, its loading and how to solve it. Get one from `load_case` or `from_dict`."""

    mesh: MeshSource
    material: tuple[MaterialData, ...]
    load: tuple[Load, ...]
    schedule: Schedule
    name: str = "case"
    model: ModelChoice = ModelChoice()
    support: tuple[Support, ...] = ()
    initial_crack: tuple[InitialCrack, ...] = ()
    intact: tuple[IntactZone, ...] = ()
    solver: SolverChoice = field(default_factory=SolverChoice)
    output: OutputChoice = OutputChoice()
    probe: tuple[Gauge, ...] = ()
    dynamics: Dynamics | None = None
    #: The keys that were left to their defaults, as ``("model", "crack")``. It is no key itself.
    defaulted: frozenset[tuple[str, str]] = field(
        default=frozenset(), compare=False, repr=False, metadata={"is_key": False}
    )

    def __post_init__(self) -> None:
        if not self.material:
            raise InputError("The case has no material.")
        if any(not material.region for material in self.material[1:]):
            raise InputError("Every material but the first needs a region.")
        if self.dynamics is not None:
            _check_dynamics(self, self.dynamics)
        elif any(load.velocity for load in self.load):
            raise InputError("A velocity needs the table [dynamics].")
        elif not any(load.varies for load in self.load):
            raise InputError("The case needs a load that is neither constant nor zero.")
        if {load.kind for load in self.load} == {"crack_pressure"} and not self.initial_crack:
            raise InputError("A crack_pressure alone needs an initial_crack to act in.")
        has_no_energy = self.model.irreversibility == "history" or self.model.strength
        if self.output.stability and has_no_energy:
            cause = "a strength surface" if self.model.strength else "a history field"
            raise InputError(f"Stability needs an energy, which {cause} has not.")
        if any(load.kind == "crack_volume" for load in self.load):
            _check_crack_volume(self)
        has_pin = any(each.pin for each in self.support) or any(each.pin for each in self.load)
        if self.model.plane == "axisymmetric" and has_pin:
            raise InputError("In axisymmetry a hole is a ring, which takes no pin.")
        names = [gauge.name for gauge in self.probe]
        if len(set(map(name_key, names))) < len(names):
            raise InputError(f"Each probe needs a name of its own, and they are {names}.")
        if isinstance(self.output.reference, Reference):
            for name in self.output.reference.against:
                if name not in (known := (*COLUMNS, *(IN_TIME if self.dynamics else ()), *names)):
                    raise unknown_name("column in output.reference.against:", name, known)

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """The case that a case file with these tables describes."""
        case = from_table(cls, with_implied_model(table, _materials_in(table)))
        return replace(case, defaulted=keys_left_out(table, case))

    def to_dict(self) -> dict[str, Any]:
        """The tables that `from_dict` takes."""
        return to_table(self)

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """A copy with some keys changed, as in ``case.updated({"model": {"crack": "AT1"}})``.

        A table that meets a list of tables changes each of them. None removes a key.
        """
        tables = self.to_dict()
        # A key that was left out follows the keys that the changes add.
        for table, key in self.defaulted:
            tables[table].pop(key, None)
        return self.from_dict(_merged(tables, changes))


def _materials_in(tables: Any) -> tuple[MaterialData, ...]:
    return converted(tuple[MaterialData, ...], entry(tables, "material") or (), "material")


def _check_crack_volume(case: Case) -> None:
    if not case.initial_crack:
        raise InputError("A crack_volume needs an initial_crack to hold it.")
    if sum(load.kind in ("crack_volume", "crack_pressure") for load in case.load) > 1:
        raise InputError(
            "The cracks have one pressure, so a crack_volume goes with no second one, and with no "
            "crack_pressure."
        )
    if case.dynamics or case.output.stability:
        raise InputError("A crack_volume cannot go with [dynamics], or with output.stability.")


def _check_dynamics(case: Case, dynamics: Dynamics) -> None:
    schedule = case.schedule
    for i, material in enumerate(case.material, 1):
        if material.density is None:
            raise InputError(f"[dynamics] needs a density, and material[{i}] has none.")
    if schedule.control == "crack":
        raise InputError("Crack control finds static states, and cannot go with [dynamics].")
    if schedule.stop_below or case.output.stability:
        raise InputError(
            "schedule.stop_below and output.stability are for static runs, and cannot go with "
            "[dynamics]."
        )
    if any(end <= start for start, end in pairwise((0.0, *schedule.loads))):
        raise InputError(
            f"With [dynamics], schedule.loads are times and must rise from 0, but are "
            f"{list(schedule.loads)}."
        )
    if not any(load.is_felt for load in case.load):
        raise InputError("The case needs a load that is not zero.")
    for i, load in enumerate(case.load, 1):
        is_sudden = load.constant or (load.amplitude and Amplitude(load.amplitude)(0.0))
        if load.displacement and load.is_felt and is_sudden and not dynamics.preload:
            raise InputError(
                f"The displacement of load[{i}] is not 0 at the time 0. Let it rise from 0, or set "
                "dynamics.preload to start from its static state."
            )
    for gauge in case.probe:
        if name_key(gauge.name) in IN_TIME:
            raise InputError(f"history.csv has a column {gauge.name!r} already. Rename the probe.")


def least_length_scale(case: Case) -> float:
    return min(material.length_scale for material in case.material)


def smallest_cell(case: Case) -> float:
    """The size of the cells at the crack, if the mesh adapts."""
    return least_length_scale(case) / (case.mesh.resolution or 2.0)


def _merged(old: Any, new: Any) -> Any:
    if isinstance(new, Mapping) and isinstance(old, list) and old:
        return [_merged(item, new) for item in old]
    if isinstance(new, Mapping) and isinstance(old, Mapping):
        return {**old, **{key: _merged(old.get(key), value) for key, value in new.items()}}
    return new


def most_unknowns(case: Case) -> int:
    """Of an adaptive mesh."""
    return case.mesh.max_unknowns or MOST_UNKNOWNS
