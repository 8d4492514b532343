"""The defaults of [model] that depend on the rest of a case."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from firedrake_pfspin.cases.schema.tables import keyword

#: Above this, linear elements are too stiff by several percent.
_LARGEST_LINEAR_POISSON_RATIO = 0.45


def with_implied_model(tables: Any, materials: Sequence[Any]) -> Any:
    """The tables as they are typed, with the keys that the others imply."""
    if not isinstance(tables, Mapping):
        return tables
    name = next((key for key in tables if keyword(key) == "model"), "model")
    if not isinstance(model := tables.get(name, {}), Mapping):
        return tables
    given = {keyword(key): keyword(value) for key, value in model.items() if value is not None}
    typed = {key: value for key, value in model.items() if value is not None}
    implied = _implied(given, materials)
    return {**tables, name: typed | {key: implied[key] for key in implied if key not in given}}


def _implied(given: Mapping[str, str], materials: Sequence[Any]) -> dict[str, Any]:
    implied: dict[str, Any] = {}
    if "penalty_tolerance" in given:
        implied["irreversibility"] = "penalty"
    rule = given.get("irreversibility", implied.get("irreversibility", "bounds"))
    is_plain = given.get("crack", "at1") == "at1" and given.get("split", "none") == "none"
    has_both = all(each.tensile_strength and each.compressive_strength for each in materials)
    if "strength" in given or (materials and has_both and is_plain and rule != "history"):
        # Its own force starts a crack at a sharp tip.
        implied |= {
            "strength": "drucker-prager",
            "crack": "AT1",
            "split": "none",
            "sharp_tips": False,
        }
    else:
        if "softening" in given or any(each.tensile_strength for each in materials):
            implied["crack"] = "PF-CZM"
        elif rule != "bounds":  # without bounds, AT1's phase field sinks below 0
            implied["crack"] = "AT2"
        if "star_convex_gamma" in given:
            implied["split"] = "star-convex"
    poisson = max((each.poisson for each in materials), default=0.0)
    if poisson > _LARGEST_LINEAR_POISSON_RATIO and given.get("plane") != "stress":
        implied["degree"] = 2
    # Bounds at the nodes do not keep a quadratic phase field above 0 between them.
    if given.get("degree", str(implied.get("degree"))) == "2":
        implied["phase_degree"] = 1
    return implied


def keys_left_out(tables: Any, case: Any) -> frozenset[tuple[str, str]]:
    """Of those whose default depends on other keys, or on the release that started a run."""
    keys = [("model", field.name) for field in fields(case.model)]
    keys += [("schedule", "adaptive"), ("schedule", "guided"), ("output", "reaction")]
    return frozenset(key for key in keys if entry(entry(tables, key[0]), key[1]) is None)


def entry(table: Any, name: str) -> Any:
    items = table.items() if isinstance(table, Mapping) else ()
    return next((value for key, value in items if keyword(key) == name), None)
