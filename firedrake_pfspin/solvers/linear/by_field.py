"""Multigrid for a block with constraints: Gauss-Seidel over its fields, with a cycle for each."""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.linear.tuning import TUNING
from firedrake_pfspin.solvers.problem.fields import FieldGroups


def options_by_field(groups: FieldGroups, block: int) -> dict[str, Any]:
    options: dict[str, Any] = {"pc_type": "fieldsplit", "ksp_gmres_restart": 100}
    for field in groups.fields[block]:
        inner = {"pc_type": "hypre", **TUNING["hypre"]}
        if field in groups.real_fields[block]:
            inner = {"pc_type": "jacobi"}
        for key, value in (inner | {"ksp_type": "preonly"}).items():
            options[f"fieldsplit_{field}_{key}"] = value
    return options


def split_by_field(pc: PETSc.PC, groups: FieldGroups, block: int) -> None:
    start, _ = pc.getOperators()[0].getOwnershipRange()
    for field, part in groups.parts[block].items():
        rows = np.arange(start + part.start, start + part.stop, dtype=PETSc.IntType)
        indices = PETSc.IS().createGeneral(rows, pc.comm)
        indices.setBlockSize(groups.space[field].block_size)
        pc.setFieldSplitIS((str(field), indices))
