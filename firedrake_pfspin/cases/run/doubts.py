"""Warnings of what would make a valid case give a wrong crack, known before it is solved."""

import math

import numpy as np

from firedrake_pfspin.cases.schema.case import Case, least_length_scale
from firedrake_pfspin.cases.specimen.layout import Layout
from firedrake_pfspin.fracture.amplitude import Amplitude
from firedrake_pfspin.meshes.data import vertices_of
from firedrake_pfspin.meshes.geometry.faceted_curves import worst_bend
from firedrake_pfspin.meshes.geometry.polygons import is_closed

_NOTABLE_ERROR = 0.02


def doubts_about(case: Case, layout: Layout) -> list[str]:
    return missed_turns(case) + _unreal_cracks(case, layout)


def missed_turns(case: Case) -> list[str]:
    """A warning for each amplitude that has a peak between two load steps."""
    warnings = []
    for i, load in enumerate(() if case.dynamics else case.load, 1):
        turns = Amplitude(load.amplitude).turning_points() if load.amplitude else []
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
