"""The preset and the stepper that a case gets."""

from collections.abc import Callable
from typing import Any

from firedrake.petsc import PETSc

from firedrake_pfspin.cases.run.by_crack import AdaptiveCrackStepper, CrackStepper
from firedrake_pfspin.cases.run.in_time import AdaptiveDynamicStepper, DynamicStepper
from firedrake_pfspin.cases.run.on_adaptive_mesh import AdaptiveStepper
from firedrake_pfspin.cases.run.stepper import LoadStepper
from firedrake_pfspin.cases.schema.case import Case, most_unknowns, smallest_cell
from firedrake_pfspin.cases.specimen.build import Blueprint
from firedrake_pfspin.cases.specimen.specimen import Specimen
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.solvers.blocks.loose_subproblem import MOST_FACTOR_RANKS
from firedrake_pfspin.solvers.convergence.curvature import require_slepc

#: Above this many unknowns, by dimension, multigrid takes over. See docs/performance.md.
_LARGEST_FACTORISED = {2: 1_000_000, 3: 20_000}
#: By the control: on a fixed mesh, and on an adaptive one.
_STEPPERS: dict[str, tuple[Callable[..., LoadStepper], ...]] = {
    "load": (LoadStepper, AdaptiveStepper),
    "crack": (CrackStepper, AdaptiveCrackStepper),
}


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
) -> LoadStepper:
    case = blueprint.case
    common = specimen, case.schedule, parameters, stop
    adaptive = (blueprint.on, smallest_cell(case), most_unknowns(case)) if case.mesh.adapt else ()
    stepper: LoadStepper
    if case.dynamics is None:
        stepper = _STEPPERS[case.schedule.control][case.mesh.adapt](*common, *adaptive)
    else:
        kind = AdaptiveDynamicStepper if case.mesh.adapt else DynamicStepper
        stepper = kind(case.dynamics, *common, *adaptive)
    if case.output.stability:
        require_slepc()
        stepper.tests_stability = True
    snes_type = stepper.snes.getType() if stepper.snes else "python"
    if case.model.irreversibility == "bounds" and not snes_type.startswith(("python", "vi")):
        raise InputError(
            f"PETSc's {snes_type} cannot honour bounds. Use the preset fast, mspin or am_nd, "
            "or another irreversibility."
        )
    return stepper
