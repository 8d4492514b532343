"""A case's measured curve, which is kept with the results so that they can be drawn anywhere."""

import json
from pathlib import Path
from typing import Any

from firedrake_pfspin.cases.results.folder import REFERENCE
from firedrake_pfspin.cases.results.measured import read_curve
from firedrake_pfspin.cases.results.storage import replacing
from firedrake_pfspin.cases.schema.case import Case, Reference
from firedrake_pfspin.errors import InputError


def reference_of(case: Case) -> dict[str, Any] | None:
    if not isinstance(given := case.output.reference, Reference):
        return None
    try:
        curve = read_curve(given.file, given.columns, given.decimal)
    except InputError as error:
        raise InputError(f"output.reference: {error}") from None
    x, y = ((scale * values).tolist() for scale, values in zip(given.scale, curve, strict=True))
    return {"against": given.against, "x": x, "y": y}


def store_reference(folder: Path, reference: dict[str, Any] | None) -> None:
    if reference is not None:
        with replacing(folder / REFERENCE) as scratch:
            scratch.write_text(json.dumps(reference))
