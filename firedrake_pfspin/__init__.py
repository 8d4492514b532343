"""Nonlinear field-split solvers for phase-field fracture, as a Firedrake plugin."""

from typing import TYPE_CHECKING

from firedrake_pfspin._backend.lazy import lazy_names
from firedrake_pfspin.errors import (
    InputError,
    InstabilityError,
    MeshLimitError,
    PfspinError,
    UnsupportedError,
)
from firedrake_pfspin.solvers.presets import preset, preset_names

if TYPE_CHECKING:
    from firedrake_pfspin.cases.results.measured import read_curve
    from firedrake_pfspin.fracture.amplitude import Amplitude
    from firedrake_pfspin.fracture.crack_tip import CrackTip
    from firedrake_pfspin.fracture.probes import Probe
    from firedrake_pfspin.fracture.supports import PointBC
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
    from firedrake_pfspin.stepping.adaptive.solver import AdaptiveSolver
    from firedrake_pfspin.stepping.dynamics.time_stepper import TimeStepper
    from firedrake_pfspin.stepping.path.crack_control import CrackControl
    from firedrake_pfspin.stepping.path.guided_solver import GuidedSolver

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

_MODULES = {
    "ASPIN": "solvers.spin",
    "MSPIN": "solvers.spin",
    "SPIN": "solvers.spin",
    "SPINPC": "solvers.spin_pc",
    "AdaptiveSolver": "stepping.adaptive.solver",
    "AlternateMinimization": "solvers.alternate_minimization",
    "Amplitude": "fracture.amplitude",
    "Anderson": "solvers.anderson",
    "CoupledSolver": "solvers.coupled_solver",
    "CrackBandPC": "solvers.linear.band",
    "CrackControl": "stepping.path.crack_control",
    "CrackTip": "fracture.crack_tip",
    "GuidedSolver": "stepping.path.guided_solver",
    "IterationCounts": "solvers.convergence.counts",
    "Newton": "solvers.newton",
    "PointBC": "fracture.supports",
    "Probe": "fracture.probes",
    "TimeStepper": "stepping.dynamics.time_stepper",
    "TrustRegionSPIN": "solvers.trust_region",
    "iteration_counts": "solvers.convergence.counts",
    "read_curve": "cases.results.measured",
    "smallest_eigenvalue": "solvers.stability",
}
__getattr__ = lazy_names(__name__, _MODULES)
