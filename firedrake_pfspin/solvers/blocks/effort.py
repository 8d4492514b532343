"""How hard a block is to try."""

from typing import NamedTuple


class Effort(NamedTuple):
    """That of one rough solve. The paper's blocks always solve to their tolerances."""

    #: The scaled residual under which the block is left alone.
    enough: float = 0.0
    #: Full steps find a penalty's active set sooner, but may raise the energy.
    takes_full_steps: bool = False
    #: One step is too few where it closes a crack: under a split, a broken node then turns stiff.
    is_persistent: bool = False
    #: Where a crack forms, the error of a rough linear solve would act as a flaw in the material.
    is_accurate: bool = False


USUAL = Effort()
