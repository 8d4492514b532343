"""The case with which a stored run goes on: the one that it was started with."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from firedrake_pfspin.cases.results.checkpoint import FORMAT_VERSION, read_checkpoint
from firedrake_pfspin.cases.results.folder import CHECKPOINT, RECORD, results_in
from firedrake_pfspin.cases.schema.case import Case, IntactZone, MaterialData
from firedrake_pfspin.cases.schema.tables import converted, from_table, to_table
from firedrake_pfspin.cases.specimen.build import fracture_model, material_of
from firedrake_pfspin.cases.specimen.layout import Layout
from firedrake_pfspin.errors import InputError

#: What a key meant up to checkpoint format 2, where it was not stored.
_EARLIER_DEFAULTS = {
    "model": {
        "crack": "AT2",
        "split": "spectral",
        "irreversibility": "penalty",
        "correct_toughness": False,
        "sharp_tips": False,
        "intact_grips": False,
        "seams_touch": False,
    },
    "schedule": {"adaptive": False, "guided": False},
    "output": {"reaction": "conjugate"},
}


@dataclass(frozen=True)
class Settings:
    """What a run was started with. Its checkpoints keep them."""

    case: Case
    #: The zones that the run itself has put around point loads.
    added_zones: tuple[IntactZone, ...] = ()
    first_format: int = FORMAT_VERSION
    #: Those of the stored run's `Layout`, or None for a new run.
    fingerprints: dict[str, list[float]] | None = None

    @classmethod
    def to_resume(cls, case: Case, folder: Path) -> Self:
        """A key that `case` leaves out has its stored value. A job may ask to resume from its
        first start, when there is nothing to go on from."""
        if not results_in(folder):
            return cls(case)
        if not (folder / CHECKPOINT).exists():
            raise InputError(f"{folder} holds results, but no {CHECKPOINT} to resume from.")
        header, _ = read_checkpoint(folder / CHECKPOINT)
        stored, tables = header["case"], case.to_dict()
        for table, defaults in _EARLIER_DEFAULTS.items() if header["format"] < 3 else ():
            stored[table] = defaults | stored.get(table, {})
        stored = from_table(Case, stored).to_dict()
        for table, key in case.defaulted:
            tables[table].pop(key, None)
            tables[table] |= {key: stored[table][key]} if key in stored[table] else {}
        old, new = _physics(stored), _physics(tables)
        if differences := [key for key in new | old if old.get(key) != new.get(key)]:
            raise InputError(
                f"The checkpoint in {folder} belongs to a different case: it differs in "
                f"{', '.join(differences)}. Repeat the first run's case and flags, as in {RECORD}."
            )
        zones = converted(tuple[IntactZone, ...], header.get("added_zones", ()), "intact")
        first_format = header.get("first_format", header["format"])
        return cls(from_table(Case, tables), zones, first_format, header.get("fingerprints", {}))

    @property
    def is_resumed(self) -> bool:
        return self.fingerprints is not None

    @property
    def with_zones(self) -> Case:
        return replace(self.case, intact=self.case.intact + self.added_zones)

    def on(self, layout: Layout) -> Case:
        """The case to solve, in today's terms."""
        for name, stored in (self.fingerprints or {}).items():
            now = layout.fingerprints.get(name, [])
            if len(now) != len(stored) or not np.allclose(now, stored, 1e-9, 1e-6):
                raise InputError(
                    f"The checkpoint belongs to a different case: its mesh is another one, or has "
                    f"other groups, since {name} selects something else now."
                )
        return self.with_zones if self.first_format >= 3 else _from_format_2(self.case, layout)

    def header(self, layout: Layout) -> dict[str, Any]:
        return {
            "case": self.case.to_dict(),
            "added_zones": to_table(self.added_zones),
            "first_format": self.first_format,
            "fingerprints": layout.fingerprints,
        }


def _physics(tables: dict[str, Any]) -> dict[str, Any]:
    """The mesh file may move: the checkpoint itself knows whether the mesh is the same."""

    def without(table: dict[str, Any], *keys: str) -> dict[str, Any]:
        return {key: value for key, value in table.items() if key not in keys}

    materials = [
        {"tensile_strength": each.get("cohesive_strength")} | without(each, "cohesive_strength")
        for each in tables["material"]
    ]
    return without(tables, "name", "solver") | {
        "material": materials,
        "mesh": without(tables["mesh"], "file", "facets", "max_unknowns"),
        "dynamics": tables.get("dynamics") and without(tables["dynamics"], "time_step"),
        "schedule": [tables["schedule"][key] for key in ("loads", "steps", "control")],
        "output": tables["output"]["reaction"],
    }


def _from_format_2(case: Case, layout: Layout) -> Case:
    """Then, a correction lowered the whole toughness for one cell size, PF-CZM took its strength
    for that of a bar without a split, and the strength surface was the published one."""
    choice, is_corrected = case.model, case.model.correct_toughness
    if choice.strength:
        size = layout.cell_size if is_corrected else False
        return replace(case, model=replace(choice, strength="kamarei", correct_toughness=size))
    plain = replace(case, model=replace(choice, correct_toughness=False))
    is_plane = layout.mesh.shape.dimension == 2 and choice.plane != "axisymmetric"

    def converted_material(index: int, data: MaterialData) -> MaterialData:
        model = fracture_model(plain, material := material_of(case, index))
        excess = float(model.effective_toughness(layout.cell_size)) / data.toughness
        data = replace(data, toughness=data.toughness / (excess if is_corrected else 1))
        if choice.crack != "PF-CZM":
            return data
        share = float(model.driving_share(1, is_plane)) * (excess if is_corrected else 1)
        return replace(data, tensile_strength=float(material.tensile_strength) / math.sqrt(share))  # type: ignore[arg-type]

    return replace(
        plain, material=tuple(map(converted_material, range(len(case.material)), case.material))
    )
