"""A solver whose problem has the factor on the toughness."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import ufl
from firedrake import (
    Constant,
    NonlinearVariationalProblem,
    assemble,
    derivative,
)
from firedrake.petsc import PETSc

from firedrake_pfspin._backend.context import STIFFENING, Stiffening
from firedrake_pfspin._backend.data import layout_of
from firedrake_pfspin._backend.forms import sub_block
from firedrake_pfspin.assembly.checked import scalar_assembler, vector_assembler
from firedrake_pfspin.errors import InputError, UnsupportedError
from firedrake_pfspin.solvers.coupled_solver import ProblemSolver, one_problem
from firedrake_pfspin.solvers.problem.coupled import CoupledProblem
from firedrake_pfspin.solvers.problem.terms import with_terms
from firedrake_pfspin.stepping.path.toughness_factor import ToughnessFactor

#: These know the part of the Jacobian that the toughness factor adds, which no form can hold.
_OUR_METHODS = "firedrake_pfspin."
_SAMPLED_NODES = 10_000


def can_control(parameters: Mapping[str, Any]) -> bool:
    is_python = parameters.get("snes_type") == "python"
    return is_python and str(parameters.get("snes_python_type")).startswith(_OUR_METHODS)


class ControlledSolver(ProblemSolver):
    """Outside of a solve, its forms have the values of those of `problem`."""

    def __init__(
        self,
        problem: Any,
        fracture_energy: ufl.Form,
        factor: ToughnessFactor,
        **keywords: Any,
    ) -> None:
        problem, keywords = one_problem(problem, keywords)
        if not isinstance(problem, NonlinearVariationalProblem):
            raise InputError(
                "Crack control takes a NonlinearVariationalProblem on a mixed space, a list of "
                "problems, or a CoupledSolver."
            )
        if isinstance(problem, CoupledProblem) and isinstance(fracture_energy, ufl.Form):
            fracture_energy = ufl.replace(fracture_energy, problem.names_in(fracture_energy))
        z, compiler = problem.u, problem.form_compiler_parameters
        if problem.u_restrict is not z:
            raise UnsupportedError("Crack control cannot honour restrict=True. Leave it out.")
        if not isinstance(fracture_energy, ufl.Form) or z not in fracture_energy.coefficients():
            raise InputError("fracture_energy must be a form of the problem's own phase field.")
        self.factor, self._solution = factor, z
        self._excess, self._density = Constant(0.0), Constant(0.0)
        self._second_derivative = 0.0
        self.fracture_energy = scalar_assembler(fracture_energy, compiler)
        slope = ufl.algorithms.expand_derivatives(derivative(fracture_energy, z))
        blocks = [sub_block(slope, (field,)) for field in range(len(z.subfunctions))]
        self._slopes = [block and vector_assembler(block, compiler) for block in blocks]

        integrals = fracture_energy.integrals()
        self._volume = assemble(ufl.Form([integrals[0].reconstruct(Constant(1.0))]))
        added = ufl.Form([each.reconstruct(self._excess * each.integrand()) for each in integrals])
        force = derivative(added, z, problem.F.arguments()[0])
        stiffness = derivative(force, z, problem.J.arguments()[1])
        energy = ufl.Form([integrals[0].reconstruct(self._density)])
        controlled = with_terms(problem, force, stiffness, energy)
        self._weight = _weight_in(controlled, self._slopes)
        for name in ("pre_function_callback", "pre_jacobian_callback"):
            keywords[name] = self._following(keywords.get(name))
        keywords["appctx"] = {**(keywords.get("appctx") or {}), STIFFENING: self._stiffening}
        super().__init__(controlled, **keywords)
        if not can_control(self.parameters):
            raise UnsupportedError("Crack control needs one of the presets, such as fast.")

    def _solve_within(self, bounds: Any) -> None:
        try:
            super()._solve_within(bounds)
        finally:
            self._excess.dat.data[...] = self._density.dat.data[...] = 0

    def _following(self, users: Callable[[PETSc.Vec], None] | None) -> Callable[[PETSc.Vec], None]:
        def follow(x: PETSc.Vec) -> None:
            if users is not None:
                users(x)
            added = self._weight * np.array(self.factor.at(self.fracture_energy()))
            energy, excess, self._second_derivative = added
            self._density.dat.data[...], self._excess.dat.data[...] = energy / self._volume, excess

        return follow

    def _stiffening(self) -> Stiffening | None:
        if not self._second_derivative:
            return None
        parts = [
            slope() if slope else np.zeros(layout_of(field).getLocalSize())
            for slope, field in zip(self._slopes, self._solution.subfunctions, strict=True)
        ]
        return Stiffening(self._second_derivative, np.concatenate(parts))


def _weight_in(problem: NonlinearVariationalProblem, slopes: list[Any]) -> float:
    """The factor with which the fracture energy's slope stands in the residual.

    A script may have scaled its equation. In a rough, unloaded state, most nodes feel nothing else
    on one side of their value, where no penalty acts.
    """
    index = next(i for i, slope in enumerate(slopes) if slope)
    z, medians = problem.u, []
    forces = vector_assembler(sub_block(problem.F, (index,)), problem.form_compiler_parameters)
    kept = z.copy(deepcopy=True)
    values = kept.subfunctions[index].dat.data_ro
    for side in (0.5, -0.5):
        z.zero()
        noise = np.random.default_rng(0).random(values.shape)
        z.subfunctions[index].dat.data_wo[:] = values + side * noise
        with np.errstate(all="ignore"):
            ratios = forces() / slopes[index]()
        sample = ratios[np.isfinite(ratios)][:: len(ratios) // _SAMPLED_NODES + 1]
        ratios = np.concatenate(z.comm.allgather(sample))
        medians += [float(np.median(ratios))] if len(ratios) else []
    z.assign(kept)
    if not (weight := min(medians, key=abs, default=0.0)):
        raise InputError("The residual does not hold the derivative of this fracture_energy.")
    return weight
