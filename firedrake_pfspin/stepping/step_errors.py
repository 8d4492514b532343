"""Why a load step has failed, in words for the user."""

from pathlib import Path

from firedrake import ConvergenceError
from firedrake.petsc import PETSc

from firedrake_pfspin.errors import PfspinError

Reason = PETSc.SNES.ConvergedReason
_REASON_NAMES = {
    number: name for name, number in vars(Reason).items() if name.startswith("DIVERGED")
}


class Divergence(ConvergenceError):
    """How a solve failed. `reason` is PETSc's."""

    def __init__(self, cause: object, reason: int, iterations: int) -> None:
        super().__init__(str(cause))
        self.reason = reason
        self.summary = f"{_REASON_NAMES.get(reason, reason)} after {iterations} iterations"


class StepError(PfspinError):
    """A load step failed, also when it was cut."""

    def __init__(self, step: int, load: float, cuts: int, divergence: Divergence) -> None:
        super().__init__(step, load, cuts, divergence)
        self.divergence = divergence
        self.summary = (
            f"Step {step} failed at the load {load:g}, also when halved {cuts} times: "
            f"{divergence.summary}"
        )
        #: Where the last good state is, once it has been saved.
        self.saved_in: Path | None = None

    def __str__(self) -> str:
        advice = "Try another preset (fast and am_nd are the most robust), or more steps"
        if self.divergence.reason == Reason.DIVERGED_MAX_IT:
            advice = "Raise snes_max_it, loosen snes_scaled_tol, or try another preset"
        saved = f" The last good state is in {self.saved_in}." if self.saved_in else ""
        return (
            f"{self.summary}. {advice}. A specimen under a prescribed force has no equilibrium "
            f"past its peak, unless it is under --control crack.{saved}"
        )


class LoosePartError(StepError):
    """A prescribed force has no equilibrium any more."""

    def __init__(self, step: int, load: float, cuts: int, divergence: Divergence) -> None:
        super().__init__(step, load, cuts, divergence)
        self.summary = f"A part that a force acts on has broken loose at the load {load:g}"

    def __str__(self) -> str:
        saved = f" The last state before that is in {self.saved_in}." if self.saved_in else ""
        return (
            f"{self.summary}, in step {self.args[0]}, so there is no equilibrium. Prescribe a "
            f"displacement instead, or follow the break with --control crack.{saved}"
        )
