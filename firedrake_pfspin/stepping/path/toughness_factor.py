"""A toughness that rises with the cracks' energy, so that no crack can run away."""

import math


class ToughnessFactor:
    """The factor on the toughness, for the fracture energy S and t = (S - `target`) / `scale`.

    It is 1 + t above the target. Below, it is exp(t) if it also `pushes`, and else 1. On top of
    that comes the `least` excess. It derives from a convex function of S, so a load step is still
    a minimisation.
    """

    def __init__(self) -> None:
        self.target, self.scale, self.pushes, self.least = math.inf, 1.0, False, 0.0

    def at(self, energy: float) -> tuple[float, float, float]:
        """What it adds to the total energy, with the first and the second derivative by S."""
        added, slope, curvature = self._spring((energy - self.target) / self.scale)
        return added + self.least * energy, slope + self.least, curvature

    def _spring(self, t: float) -> tuple[float, float, float]:
        if t > 0:
            return self.scale * t * t / 2, t, 1 / self.scale
        if self.pushes:
            return self.scale * (math.expm1(t) - t), math.expm1(t), math.exp(t) / self.scale
        return 0.0, 0.0, 0.0
