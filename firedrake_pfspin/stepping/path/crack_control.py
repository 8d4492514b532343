"""Path following for a script."""

from collections.abc import Callable, Iterator
from typing import Any

import ufl
from firedrake import Constant, Function, NonlinearVariationalProblem, NonlinearVariationalSolver

from firedrake_pfspin._backend.context import problem_of_solver
from firedrake_pfspin.errors import InputError
from firedrake_pfspin.fracture.material import require_between
from firedrake_pfspin.stepping.adaptive.solver import AdaptiveSolver
from firedrake_pfspin.stepping.path.path import BROKEN, Path
from firedrake_pfspin.stepping.path.toughness_factor import ControlledSolver, ToughnessFactor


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
        self._load, last_load = load, float(last_load)
        self._path = Path(
            ToughnessFactor(), last_load, abs(last_load) / steps, float(growth), BROKEN, 5, []
        )

    def solver(
        self, problem: NonlinearVariationalProblem, fracture_energy: ufl.Form, **keywords: Any
    ) -> NonlinearVariationalSolver:
        """Call this in place of ``NonlinearVariationalSolver``, with the same keywords.

        `fracture_energy` is the term of your energy that the toughness multiplies. Your
        equation for the phase field may hold its derivative times any number.
        """
        return ControlledSolver(problem, fracture_energy, self._path.factor, **keywords)

    def steps(
        self,
        solver: NonlinearVariationalSolver | AdaptiveSolver,
        bounds: tuple[Function, Function] | None = None,
        force: Callable[[], float] | None = None,
    ) -> Iterator[float]:
        """Solve step by step, and yield each load. Update your irreversibility in the loop.

        It ends at the last load, or when `force()` is below 2% of its peak. Without `force`, the
        load stands for it, which suits prescribed forces.
        """
        stage = _Script(solver, bounds, self._load, force or (lambda: float(self._load)))
        if getattr(stage.solver, "_factor", None) is not self._path.factor:
            raise InputError("The solver must come from this CrackControl's method solver.")
        while not self._path.is_finished:
            self._path.step(stage)
            yield self._path.states[-1].load


class _Script:
    def __init__(self, solver: Any, bounds: Any, load: Any, force: Callable[[], float]) -> None:
        self._given, self._bounds, self._load, self._force = solver, bounds, load, force
        self._is_adaptive = isinstance(solver, AdaptiveSolver)
        if self._is_adaptive and bounds is not None:
            raise InputError("An AdaptiveSolver takes its bounds from what build returns.")

    @property
    def solver(self) -> ControlledSolver:
        return self._given.setup.solver if self._is_adaptive else self._given

    def set_load(self, load: float) -> None:
        self._load.assign(load)

    def mark(self) -> None:
        self._start_load = float(self._load)
        if self._is_adaptive:
            self._given._mark()
        else:
            self._start = problem_of_solver(self.solver).u.copy(deepcopy=True)

    def solve(self) -> None:
        if self._is_adaptive:
            self._given._solve_on()
        else:
            self.solver.solve(self._bounds)

    def rewind(self) -> None:
        self.set_load(self._start_load)
        if self._is_adaptive:
            self._given.rewind()
        else:
            problem_of_solver(self.solver).u.assign(self._start)

    def fracture_energy(self) -> float:
        return self.solver.fracture_energy()

    def force(self) -> float:
        return float(self._force())
