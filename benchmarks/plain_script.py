"""A case as a user writes it in plain Firedrake, with no `objective=`.

The script takes the mesh, the conditions and the material from a specimen. Its equations are
either `derived` from the case's energy and penalty, or `typed` as weak forms with a history field
and no split in u: the hybrid model of Ambati, Gerasimov and De Lorenzis, with AT2.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any

import ufl
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    MixedFunctionSpace,
    NonlinearVariationalProblem,
    NonlinearVariationalSolver,
    TestFunction,
    action,
    assemble,
    derivative,
    split,
)

from firedrake_pfspin.cases.specimen.specimen import Specimen
from firedrake_pfspin.fracture import AT2
from firedrake_pfspin.stepping.schedule import Schedule

#: Solves a load step, and returns its iterations and its first and last residual.
Solve = Callable[[], tuple[int, float, float]]


class Script:
    def __init__(self, specimen: Specimen, style: str) -> None:
        self.specimen, self.is_typed = specimen, style == "typed"
        if self.is_typed and specimen.model.crack != AT2:
            raise SystemExit("The typed weak forms are those of AT2.")
        self.spaces = [space.collapse() for space in specimen.z.function_space()]
        self.memory = Function(
            FunctionSpace(specimen.mesh, "DG", 0) if self.is_typed else self.spaces[1]
        )
        self._copies: list[tuple[DirichletBC, DirichletBC]] = []

    def bcs(self, field: int, space: Any) -> list[DirichletBC]:
        """The specimen's conditions on u (0) or c (1), in the script's space."""
        copies = []
        for bc in self.specimen.problem.bcs:
            if bc.function_space_index() == field:
                component = bc.function_space().component
                held = space if component is None else space.sub(component)
                copies.append(type(bc)(held, bc.function_arg, bc.sub_domain))
                self._copies.append((copies[-1], bc))
        return copies

    def energy(self, u: Any, c: Any) -> ufl.Form:
        model = self.specimen.model
        return model.energy(u, c) + model.penalty(c, self.memory)

    def weak_forms(self, u: Any, c: Any, v: Any, w: Any) -> list[ufl.Form]:
        material = self.specimen.model.material
        toughness, length = material.toughness, material.length_scale
        strain, dx = ufl.sym(ufl.grad(u)), ufl.dx(degree=2)
        stress = 2 * material.shear_modulus * strain
        stress += material.lame_lambda * ufl.tr(strain) * ufl.Identity(len(u))
        history = ufl.max_value(self.memory, self._tension(u))
        return [
            ((1 - c) ** 2 + 1e-8) * ufl.inner(stress, ufl.sym(ufl.grad(v))) * dx,
            toughness * (length * ufl.dot(ufl.grad(c), ufl.grad(w)) + c * w / length) * dx
            - 2 * (1 - c) * history * w * dx,
        ]

    def _tension(self, u: Any) -> Any:
        return self.specimen.model.split_density(u)[0]

    def steps(
        self, schedule: Schedule, u: Function, c: Function, solve: Solve
    ) -> Iterator[dict[str, float]]:
        """Yields the columns of history.csv that a comparison needs."""
        specimen, model = self.specimen, self.specimen.model
        c.assign(specimen.z.subfunctions[1])
        if self.is_typed:
            motion = specimen.unit_motion.subfunctions[0]
            reaction, _ = self.weak_forms(u, c, motion, c)
            elastic = self.weak_forms(u, c, u / 2, c)[0]
        else:
            self.memory.assign(c)
            elastic = model.elastic_energy(u, c)
            reaction = action(derivative(elastic, u), specimen.unit_motion.subfunctions[0])
        for step in range(1, sum(schedule.steps) + 1):
            specimen.set_load(schedule.load_at(step))
            for copy, original in self._copies:
                copy.set_value(original.function_arg)
            start = time.perf_counter()
            iterations, initial_residual, residual = solve()
            seconds = time.perf_counter() - start
            self.memory.interpolate(
                ufl.max_value(self.memory, self._tension(u) if self.is_typed else c)
            )
            yield {
                "reaction": assemble(reaction),
                "elastic_energy": assemble(elastic),
                "fracture_energy": assemble(model.fracture_energy(c)),
                "iterations": iterations,
                "seconds": seconds,
                "initial_residual": initial_residual,
                "residual": residual,
            }


def monolithic_steps(
    script: Script, schedule: Schedule, parameters: dict[str, Any], phase_field_first: bool
) -> Iterator[dict[str, float]]:
    """The script with one mixed Function, and a dictionary in place of the staggered loop."""
    order = slice(None, None, -1 if phase_field_first else 1)
    space = MixedFunctionSpace(script.spaces[order])
    z = Function(space)
    u, c = split(z)[order]
    if script.is_typed:
        residual = sum(script.weak_forms(u, c, *split(TestFunction(space))[order]))
    else:
        residual = derivative(script.energy(u, c), z)
    bcs = [bc for field, i in enumerate((0, 1)[order]) for bc in script.bcs(field, space.sub(i))]
    solver = NonlinearVariationalSolver(
        NonlinearVariationalProblem(residual, z, bcs),
        solver_parameters=parameters,
        options_prefix="",
    )
    norms: list[float] = []
    solver.snes.setMonitor(lambda snes, iteration, norm: norms.append(norm))

    def solve() -> tuple[int, float, float]:
        norms.clear()
        solver.solve()
        return len(norms) - 1, norms[0], norms[-1]

    return script.steps(schedule, *z.subfunctions[order], solve)
