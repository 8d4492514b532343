"""How a case is stepped in time. The fields are the keys of its table [dynamics]."""

from dataclasses import dataclass
from typing import Literal

from firedrake_pfspin.errors import InputError


@dataclass(frozen=True)
class Dynamics:
    scheme: Literal["explicit", "implicit"] = "explicit"
    time_step: float | None = None
    spectral_radius: float | None = None
    preload: bool = False

    def __post_init__(self) -> None:
        if self.time_step is not None and not self.time_step > 0:
            raise InputError(f"time_step must be above 0, not {self.time_step}.")
        if self.spectral_radius is not None and self.scheme != "implicit":
            raise InputError("spectral_radius has no effect unless scheme is 'implicit'.")
        if not 0 <= (self.spectral_radius or 0) <= 1:
            raise InputError(f"spectral_radius must be from 0 to 1, not {self.spectral_radius}.")
