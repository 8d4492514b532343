"""How a case is stepped in time. The fields are the keys of its table [dynamics]."""

from dataclasses import dataclass
from typing import Literal

from firedrake_pfspin.errors import InputError, unknown_name
from firedrake_pfspin.fracture.material import require_between


@dataclass(frozen=True)
class Dynamics:
    scheme: Literal["explicit", "implicit"] = "explicit"
    time_step: float | None = None
    spectral_radius: float | None = None
    preload: bool = False

    def __post_init__(self) -> None:
        require_steps(self.scheme, self.time_step, self.spectral_radius or 0)
        if self.spectral_radius is not None and self.scheme != "implicit":
            raise InputError("spectral_radius has no effect unless scheme is 'implicit'.")


def require_steps(scheme: str, time_step: float | None, spectral_radius: float) -> None:
    if scheme not in ("explicit", "implicit"):
        raise unknown_name("scheme", scheme, ("explicit", "implicit"))
    if time_step is not None:
        require_between("time_step", time_step, 0.0)
    if not 0 <= spectral_radius <= 1:
        raise InputError(f"spectral_radius must be from 0 to 1, not {spectral_radius}.")
