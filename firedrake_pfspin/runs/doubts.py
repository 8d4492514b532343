"""Warnings of what would make a valid case give a wrong crack, known before it is solved."""

import math

import numpy as np

from firedrake_pfspin.cases.build import fracture_model, material_of
from firedrake_pfspin.cases.case import Case, least_length_scale
from firedrake_pfspin.cases.case_file import built_in_cases, load_case
from firedrake_pfspin.cases.selections import Layout
from firedrake_pfspin.meshes.data import vertices_of
from firedrake_pfspin.meshes.geometry.faceted_curves import worst_bend
from firedrake_pfspin.meshes.geometry.polygons import is_closed
from firedrake_pfspin.simulation.amplitude import Amplitude

_NOTABLE_ERROR = 0.02
#: Measured strengths scatter by about this share.
_NOTABLE_DISAGREEMENT = 0.1


def doubts_about(case: Case, layout: Layout) -> list[str]:
    return missed_turns(case) + _other_strengths(case, layout) + _unreal_cracks(case, layout)


def missed_turns(case: Case) -> list[str]:
    """A warning for each amplitude that has a peak between two load steps."""
    warnings = []
    for i, load in enumerate(() if case.dynamics else case.load, 1):
        turns = Amplitude(load.amplitude)._turning_points() if load.amplitude else []
        if missed := [f"{turn:g}" for turn in turns if case.schedule.steps_over(turn)]:
            warnings.append(
                f"The amplitude of load[{i}] turns at {', '.join(missed[:5])}, between two steps, "
                "so the specimen does not feel its peak. Put a step there."
            )
    return warnings


def coarse_curves(case: Case, layout: Layout) -> list[str]:
    """A warning if the corners of a curve's polygon could decide where a crack starts."""
    if case.mesh.adapt and layout.mesh.curves:
        return []
    loaded = vertices_of([part for parts in layout.boundaries.values() for part in parts])
    bend = worst_bend(layout.mesh, loaded, length := least_length_scale(case))
    if bend is None or bend.error < _NOTABLE_ERROR:
        return []
    return [
        f"A curve is too coarse for l = {length:g}. Near {bend.position.round(6).tolist()} its "
        f"sides are {bend.spacing:.3g} long and turn by {math.degrees(bend.angle):.0f} degrees, "
        f"which changes the stress by about {bend.error:.0%}, and cracks start at such corners. "
        "Mesh it with sides of l or less, or give its geometry to an adaptive run."
    ]


def _other_strengths(case: Case, layout: Layout) -> list[str]:
    """A warning for each given strength that the model does not have."""
    warnings, remedy = [], 'Set model.strength = "drucker-prager" to give it both strengths.'
    not_meant = (None, _spare_strength(case))
    for i, data in enumerate(case.material):
        if not data.compressive_strength and data.tensile_strength in not_meant:
            continue
        model = fracture_model(case, material_of(case, i), layout.cell_size)
        implied = model._strength_of_a_bar(), model.strengths()[1]
        for name, value in zip(("tensile_strength", "compressive_strength"), implied, strict=True):
            if (given := getattr(data, name)) and abs(value / given - 1) > _NOTABLE_DISAGREEMENT:
                has = f"has {value:.4g}" if math.isfinite(value) else "never breaks in compression"
                advice = "A smaller length_scale comes closer." if case.model.strength else remedy
                warnings.append(
                    f"material[{i + 1}] gives a {name} of {given:g}, but the model {has}. {advice}"
                )
    return warnings


def _spare_strength(case: Case) -> float | None:
    """That which a built-in case has only so that ``--model PF-CZM`` works on it."""
    if (path := built_in_cases().get(case.name)) is None:
        return None
    built_in = load_case(path)
    return None if built_in.model.crack == "PF-CZM" else built_in.material[0].tensile_strength


def _unreal_cracks(case: Case, layout: Layout) -> list[str]:
    """A warning for each initial crack that cannot act as two faces with a sharp tip."""
    warnings, length = [], least_length_scale(case)
    for i, crack in enumerate(case.initial_crack):
        path, name = np.array(crack.points), f"initial_crack[{i + 1}]"
        sizes = layout.mesh.cell_sizes[layout.regions["initial_crack", i]]
        if path.shape[1] == 2 and is_closed(path) and case.model.split != "none":
            warnings.append(
                f"{name} is a filled polygon, which has no faces that slide. Under the "
                f"{case.model.split} split it still carries compression, and some shear. Give a "
                "crack as a path, or a void as a hole or a mesh.cut."
            )
        elif sizes.min() > length:
            warnings.append(
                f"{name} lies in cells of {sizes.min() / length:.2g} length scales or more, so it "
                "is blunt, and grows too late. Refine at its tips, or use --adapt."
            )
    return warnings
