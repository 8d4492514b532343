"""Nonlinear field-split solvers for phase-field fracture, as a Firedrake plugin."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from firedrake_pfspin.errors import (
    InputError,
    InstabilityError,
    MeshLimitError,
    PfspinError,
    UnsupportedError,
)
from firedrake_pfspin.presets import preset, preset_names

if TYPE_CHECKING:
    from firedrake_pfspin.results.measured import read_curve
    from firedrake_pfspin.simulation.adaptive.solver import AdaptiveSolver
    from firedrake_pfspin.simulation.amplitude import Amplitude
    from firedrake_pfspin.simulation.control.crack_control import CrackControl
    from firedrake_pfspin.simulation.control.guided_solver import GuidedSolver
    from firedrake_pfspin.simulation.dynamics.crack_tip import CrackTip
    from firedrake_pfspin.simulation.dynamics.time_stepper import TimeStepper
    from firedrake_pfspin.simulation.probes import Probe
    from firedrake_pfspin.simulation.supports import PointBC
    from firedrake_pfspin.solvers.alternate_minimization import AlternateMinimization
    from firedrake_pfspin.solvers.anderson import Anderson
    from firedrake_pfspin.solvers.convergence.counts import IterationCounts, iteration_counts
    from firedrake_pfspin.solvers.coupled_solver import CoupledSolver
    from firedrake_pfspin.solvers.linear.band import CrackBandPC
    from firedrake_pfspin.solvers.newton import Newton
    from firedrake_pfspin.solvers.spin import ASPIN, MSPIN, SPIN
    from firedrake_pfspin.solvers.spin_pc import SPINPC
    from firedrake_pfspin.solvers.stability import smallest_eigenvalue
    from firedrake_pfspin.solvers.trust_region import TrustRegionSPIN

__version__ = "0.3.0"
__all__ = [
    "ASPIN",
    "MSPIN",
    "SPIN",
    "SPINPC",
    "AdaptiveSolver",
    "AlternateMinimization",
    "Amplitude",
    "Anderson",
    "CoupledSolver",
    "CrackBandPC",
    "CrackControl",
    "CrackTip",
    "GuidedSolver",
    "InputError",
    "InstabilityError",
    "IterationCounts",
    "MeshLimitError",
    "Newton",
    "PfspinError",
    "PointBC",
    "Probe",
    "TimeStepper",
    "TrustRegionSPIN",
    "UnsupportedError",
    "iteration_counts",
    "preset",
    "preset_names",
    "read_curve",
    "smallest_eigenvalue",
]

# Loaded on first use, because importing Firedrake starts MPI and has PETSc read the command line.
_MODULES = {
    "ASPIN": "solvers.spin",
    "MSPIN": "solvers.spin",
    "SPIN": "solvers.spin",
    "SPINPC": "solvers.spin_pc",
    "AdaptiveSolver": "simulation.adaptive.solver",
    "AlternateMinimization": "solvers.alternate_minimization",
    "Amplitude": "simulation.amplitude",
    "Anderson": "solvers.anderson",
    "CoupledSolver": "solvers.coupled_solver",
    "CrackBandPC": "solvers.linear.band",
    "CrackControl": "simulation.control.crack_control",
    "CrackTip": "simulation.dynamics.crack_tip",
    "GuidedSolver": "simulation.control.guided_solver",
    "IterationCounts": "solvers.convergence.counts",
    "Newton": "solvers.newton",
    "PointBC": "simulation.supports",
    "Probe": "simulation.probes",
    "TimeStepper": "simulation.dynamics.time_stepper",
    "TrustRegionSPIN": "solvers.trust_region",
    "iteration_counts": "solvers.convergence.counts",
    "read_curve": "results.measured",
    "smallest_eigenvalue": "solvers.stability",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"{__name__} has no {name!r}. It has {', '.join(__all__)}.")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
