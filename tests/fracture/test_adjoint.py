"""The rules of irreversibility and the probes on the tape of firedrake.adjoint."""

import firedrake as fd
import firedrake.adjoint as adjoint
import pytest
from problems import refused

from firedrake_pfspin import Probe, preset
from firedrake_pfspin.fracture import (
    AT2,
    Bounds,
    FractureModel,
    History,
    Material,
    Penalty,
    no_split,
    pf_czm,
)


@pytest.fixture
def tape():
    with adjoint.set_working_tape():
        yield
        adjoint.pause_annotation()


def unloaded_bar(mesh, toughness, rule, crack, loads):
    """Its last elastic energy, and the force that a probe reads."""
    Z = fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1)
    z, pull = fd.Function(Z), fd.Function(toughness.function_space())
    strength = None if crack is AT2 else 1 + (fd.SpatialCoordinate(mesh)[0] - 0.5) ** 2
    material = Material.from_young_poisson(1.0, 0.2, toughness, 0.1, strength)
    model = FractureModel(material, crack, no_split, residual_stiffness=1e-6)
    rule = rule(model, z)
    bcs = [fd.DirichletBC(Z.sub(0), 0, 1), fd.DirichletBC(Z.sub(0).sub(0), pull, 2)]
    problem = rule.problem(bcs)
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=preset("fast"))
    for value in loads:
        pull.assign(value)
        solver.solve(bounds=rule.bounds)
        rule.advance()
    return fd.assemble(model.elastic_energy(*fd.split(z))), Probe.reaction(problem.F, bcs[1], 0)()


@pytest.mark.parametrize(
    "choices",
    [
        (Penalty, AT2, (0.8, 1.4, 0.6)),
        (History, AT2, (0.8, 1.4, 0.6)),
        (Penalty, pf_czm(), (1.2, 1.8, 0.6)),
    ],
    ids=["penalty", "history", "cohesive"],
)
def test_gradient_sees_what_a_step_leaves_behind(choices, tape):
    mesh = fd.RectangleMesh(20, 2, 1.0, 0.1)
    R = fd.FunctionSpace(mesh, "R", 0)
    above, below = (unloaded_bar(mesh, fd.Function(R, val=g), *choices)[0] for g in (1.001, 0.999))
    adjoint.continue_annotation()
    energy, force = unloaded_bar(mesh, toughness := fd.Function(R, val=1.0), *choices)
    adjoint.pause_annotation()
    gradient = adjoint.ReducedFunctional(energy, adjoint.Control(toughness)).derivative()
    assert gradient.dat.data_ro.item() == pytest.approx((above - below) / 0.002, rel=0.01)
    assert force * choices[2][-1] / 2 == pytest.approx(float(energy), rel=1e-4)


def test_bounds_are_refused_since_the_tape_would_miss_them(tape):
    mesh = fd.RectangleMesh(20, 2, 1.0, 0.1)
    adjoint.continue_annotation()
    with refused("does not tape a solve's bounds"):
        unloaded_bar(mesh, fd.Function(fd.FunctionSpace(mesh, "R", 0), val=1.0), Bounds, AT2, [1])
