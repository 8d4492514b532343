"""A jump ends with the crack of crack control, whatever the load steps are."""

import firedrake as fd
import numpy as np
import pytest
from problems import built_in, crack_points, refused, solved, stepper_for
from scipy.spatial.distance import directed_hausdorff

from firedrake_pfspin import GuidedSolver, fracture, iteration_counts, preset
from firedrake_pfspin.cases.run.by_crack import CrackStepper


def distance(one, other):
    return max(directed_hausdorff(one, other)[0], directed_hausdorff(other, one)[0])


def test_beams_crack_is_that_of_crack_control():
    controlled = built_in("notched-beam", 0.12, 50, schedule={"control": "crack"})
    stepper = CrackStepper(controlled, stepper_for(controlled).specimen, preset("fast"))
    list(stepper.steps())
    for steps, name in ((2, "fast"), (30, "fast_amg")):
        _, specimen = solved(built_in("notched-beam", 0.12, steps), name)
        assert distance(crack_points(specimen), crack_points(stepper.specimen)) < 3 * 0.12


@pytest.mark.parallel([1, 2])
def test_script_solves_its_own_problem_in_strides():
    mesh, lift = fd.UnitSquareMesh(30, 30), fd.Constant(0.0)
    Z = fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1)
    z, (x, y) = fd.Function(Z), fd.SpatialCoordinate(mesh)
    z.subfunctions[1].interpolate(fd.conditional(fd.And(x < 0.31, abs(y - 0.515) < 0.02), 1, 0))
    material = fracture.Material.from_young_poisson(1, 0.3, 1e-4, 0.07)
    model = fracture.FractureModel(material, fracture.AT1, residual_stiffness=1e-8)
    rule, energy = fracture.Bounds(model, z), model.fracture_energy(fd.split(z)[1])
    problem = rule.problem(
        [fd.DirichletBC(Z.sub(0), 0, 3), fd.DirichletBC(Z.sub(0).sub(1), lift, 4)]
    )
    solver = GuidedSolver(problem, energy, 0.14e-4, solver_parameters=preset("fast"))
    lift.assign(0.1)  # seven times what breaks it
    solver.solve(bounds=rule.bounds)
    assert fd.assemble(energy) == pytest.approx(1e-4, rel=0.1)
    assert iteration_counts(solver).nonlinear > 2 * solver.snes.getIterationNumber()

    before = z.subfunctions[1].copy(deepcopy=True)
    plain = fd.NonlinearVariationalSolver(problem, solver_parameters=preset("fast"))
    plain.solve(bounds=rule.bounds)
    assert fd.errornorm(before, z.subfunctions[1]) < 1e-4
    with refused("growth must be above 0"):
        GuidedSolver(problem, energy, np.nan, solver_parameters=preset("fast"))


def test_separate_problems_are_guided_through_a_bars_jump():
    """The last lower bound is above the upper one by round-off, as a solution can be."""
    mesh, ell, dx = fd.UnitIntervalMesh(100), 0.05, fd.dx(degree=2)
    V, (x,) = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
    u, c, v = fd.Function(V), fd.Function(V), fd.TestFunction(V)
    strain = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    crack = 3 / 8 * (1 + (x - 0.5) ** 2) * (c / ell + ell * c.dx(0) ** 2) * dx
    bcs = [fd.DirichletBC(V, 0, 1), fd.DirichletBC(V, 4, 2)]
    problems = [
        fd.NonlinearVariationalProblem(((1 - c) ** 2 + 1e-8) * u.dx(0) * v.dx(0) * dx, u, bcs),
        fd.NonlinearVariationalProblem(fd.derivative(crack, c) - (1 - c) * strain**2 * v * dx, c),
    ]
    solver = GuidedSolver(problems, crack, 0.05, follows={strain: u.dx(0)})
    solver.solve(bounds={c: (0, 1)})
    assert fd.assemble(crack) == pytest.approx(1 + 3 * 0.01 / 8 / ell, rel=0.02)
    assert iteration_counts(solver).nonlinear > solver.snes.getIterationNumber()
    upper = c.copy(deepcopy=True)
    solver.solve(bounds={c: (c * (1 + 1e-15), upper)})
    assert (c.dat.data_ro == upper.dat.data_ro).all()
