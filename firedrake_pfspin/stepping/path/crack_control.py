"""Path following for a script."""

from collections.abc import Callable, Iterator
from typing import Any

import ufl
from firedrake import Constant, Function, NonlinearVariationalSolver

from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.material import require_between
from firedrake_pfspin.stepping.adaptive.solver import AdaptiveSolver
from firedrake_pfspin.stepping.driver import drive
from firedrake_pfspin.stepping.path.controlled_solver import ControlledSolver
from firedrake_pfspin.stepping.path.crack_step import CrackStep
from firedrake_pfspin.stepping.path.path import Path
from firedrake_pfspin.stepping.path.toughness_factor import ToughnessFactor
from firedrake_pfspin.stepping.static import StaticStep


class CrackControl:
    """Makes the `load` an unknown, so that the force curve can turn back instead of jumping.

    `load` is the Constant, or the Function in the Real space, that your conditions or forces
    depend on. It rises from 0 to `last_load` in `steps` equal steps, for as long as a step adds
    less than `growth` to the fracture energy. Otherwise a step adds that much, at whatever load it
    takes. The energy of one length scale of crack is a good `growth`. It is cut where the curve
    falls fast.
    """

    def __init__(
        self, load: Constant | Function, last_load: float, steps: int, growth: float
    ) -> None:
        if not isinstance(load, Constant | Function) or load.dat.data_ro.size != 1:
            raise InputError(f"The load must be a scalar Constant, not {load!r}.")
        require_between("The size of last_load", abs(last_load), 0.0)
        require_between("steps", steps, 0.0)
        require_between("growth", growth, 0.0)
        self._load, self._factor = load, ToughnessFactor()
        self._path = Path(float(last_load), abs(float(last_load)) / steps, float(growth))

    def solver(
        self, problem: Any, fracture_energy: ufl.Form, **keywords: Any
    ) -> NonlinearVariationalSolver:
        """Call this in place of ``NonlinearVariationalSolver``, with the same keywords. For
        separate problems, give a `CoupledSolver`, or the list and the keywords that it takes.

        `fracture_energy` is the term of your energy that the toughness multiplies. Your
        equation for the phase field may hold its derivative times any number.
        """
        return ControlledSolver(problem, fracture_energy, self._factor, **keywords)

    def steps(
        self,
        solver: NonlinearVariationalSolver | AdaptiveSolver,
        bounds: Any = None,
        force: Callable[[], float] | None = None,
    ) -> Iterator[float]:
        """Solve step by step, and yield each load. Update your irreversibility in the loop.

        It ends at the last load, or when `force()` is below 2% of its peak. Without `force`, the
        load stands for it, which suits prescribed forces.
        """
        is_adaptive = isinstance(solver, AdaptiveSolver)
        if getattr(solver.setup.solver if is_adaptive else solver, "factor", 0) is not self._factor:
            raise InputError("The solver must come from this CrackControl's method solver.")
        if is_adaptive and bounds is not None:
            raise InputError("An AdaptiveSolver takes its bounds from what build returns.")
        inner = solver.step if is_adaptive else StaticStep(solver, lambda: bounds)
        step = CrackStep(inner, self._load.assign, force or (lambda: float(self._load)))
        yield from drive(step, self._path, lambda _: self._path.points[-1].load)
