"""The strengths that a case's model has, and whether they are those that were given."""

import math
from collections.abc import Iterator

from firedrake_pfspin.cases.schema.case import Case
from firedrake_pfspin.cases.specimen.build import fracture_model, material_of
from firedrake_pfspin.errors import InputError

#: A given strength counts as met within this share.
_TOLERANCE = 0.03


def describe_strengths(case: Case, dimension: int) -> str:
    lines, name = [], case.model.strength or case.model.crack
    for index, (tension, compression) in enumerate(_strengths(case, dimension), 1):
        whose = f" of material[{index}]" if len(case.material) > 1 else ""
        crushing = f"{compression:.4g}" if math.isfinite(compression) else "no limit"
        lines.append(
            f"With {name}, the tensile_strength{whose} is {tension:.4g}, and there is "
            f"{crushing} in compression."
        )
    return "\n".join(lines)


def require_strengths(case: Case, dimension: int) -> None:
    if not any(data.tensile_strength or data.compressive_strength for data in case.material):
        return
    pairs = zip(case.material, _strengths(case, dimension), strict=True)
    for index, (data, strengths) in enumerate(pairs, 1):
        for name, value in zip(
            ("tensile_strength", "compressive_strength"), strengths, strict=True
        ):
            if not (given := getattr(data, name)) or abs(value / given - 1) <= _TOLERANCE:
                continue
            has = f"has {value:.4g}" if math.isfinite(value) else "never breaks so"
            remedy = "Give both strengths, and leave model.crack and model.split out."
            if name == "tensile_strength":
                length = data.length_scale * (value / given) ** 2
                remedy = (
                    f"It has that strength at the length_scale {length:.4g}. Or leave model.crack "
                    "out, and the model takes the strength as it is given."
                )
            raise InputError(
                f"material[{index}] gives a {name} of {given:g}, but {case.model.crack} with the "
                f"split {case.model.split!r} {has}. {remedy}"
            )


def _strengths(case: Case, dimension: int) -> Iterator[tuple[float, float]]:
    is_plane_strain = dimension == 2 and case.model.plane in (None, "strain")
    for index in range(len(case.material)):
        yield fracture_model(case, material_of(case, index)).strengths(is_plane_strain)
