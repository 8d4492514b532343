"""The preset and the stepper that a case gets."""

from collections.abc import Callable
from typing import Any

from firedrake.petsc import PETSc

from firedrake_pfspin.cases.run.by_crack import CrackStepper
from firedrake_pfspin.cases.run.by_load import LoadStepper
from firedrake_pfspin.cases.run.in_time import DynamicStepper
from firedrake_pfspin.cases.run.stepper import Stepper
from firedrake_pfspin.cases.schema.case import Case, most_unknowns
from firedrake_pfspin.cases.specimen.build import Blueprint
from firedrake_pfspin.cases.specimen.specimen import Specimen
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.solvers.blocks.loose_subproblem import MOST_FACTOR_RANKS
from firedrake_pfspin.solvers.convergence.curvature import require_slepc

#: Above this many unknowns, by dimension, multigrid takes over. See docs/performance.md.
_LARGEST_FACTORISED = {2: 1_000_000, 3: 20_000}
_STEPPERS = {"load": LoadStepper, "crack": CrackStepper}


def preset_for(unknowns: int, dimension: int, ranks: int) -> str:
    suits_a_factor = unknowns <= _LARGEST_FACTORISED[dimension] and ranks <= MOST_FACTOR_RANKS
    return "fast" if suits_a_factor or not PETSc.Sys.hasExternalPackage("hypre") else "fast_amg"


def preset_of(case: Case, specimen: Specimen) -> str:
    """The case's own, or else the one for the largest mesh that the run may reach."""
    unknowns = most_unknowns(case) if case.mesh.adapt else specimen.unknowns
    dimension = specimen.mesh.topological_dimension
    return case.solver.preset or preset_for(unknowns, dimension, specimen.comm.size)


def stepper_for(
    blueprint: Blueprint, specimen: Specimen, parameters: dict[str, Any], stop: Callable[[], bool]
) -> Stepper:
    case = blueprint.case
    if case.output.stability:
        require_slepc()
    kind = DynamicStepper if case.dynamics else _STEPPERS[case.schedule.control]
    stepper = kind(case, specimen, parameters, stop, blueprint.on if case.mesh.adapt else None)
    snes_type = snes.getType() if (snes := stepper.step.current.snes) else "python"
    if case.model.irreversibility == "bounds" and not snes_type.startswith(("python", "vi")):
        raise InputError(
            f"PETSc's {snes_type} cannot honour bounds. Use the preset fast, mspin or am_nd, "
            "or another irreversibility."
        )
    return stepper
