"""The J-integral, from a script."""

import math

import firedrake as fd
import numpy as np
import pytest
from problems import refused

from firedrake_pfspin import Probe, preset
from firedrake_pfspin.fracture import (
    AT1,
    AT2,
    Bounds,
    DruckerPrager,
    FractureModel,
    Material,
    j_integral,
    no_split,
)
from firedrake_pfspin.meshes import read_mesh


def mode_one(x, y, toughness, modulus, poisson):
    """The displacement near a tip at the origin, in plane strain."""
    radius, angle = fd.sqrt(x**2 + y**2), fd.atan2(y, x)
    intensity = math.sqrt(toughness * modulus / (1 - poisson**2))
    size = intensity * (1 + poisson) / modulus * fd.sqrt(radius / (2 * math.pi))
    shape = fd.as_vector([fd.cos(angle / 2), fd.sin(angle / 2)])
    return size * (3 - 4 * poisson - fd.cos(angle)) * shape


@pytest.mark.parallel([1, 2])
def test_j_of_an_imposed_k_field(tmp_path_factory):
    """A notch that leans by 30 degrees, and a script with no phase field at all."""
    path = fd.COMM_WORLD.bcast(tmp_path_factory.mktemp("j")) / "notch.in2d"
    turn = np.array([[3**0.5, -1], [1, 3**0.5]]) / 2
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, 1e-3), (0, 0), (-1, -1e-3)] @ turn.T
    points = [f"{i} {x} {y}{' -maxh=0.001' * (i == 6)}" for i, (x, y) in enumerate(corners, 1)]
    sides = [f"1 0 2 {i} {i % 7 + 1} -bc={1 + (i in (5, 6))}" for i in range(1, 8)]
    if fd.COMM_WORLD.rank == 0:
        path.write_text("\n".join(["splinecurves2dv2", "2", "points", *points, "segments", *sides]))
    mesh = read_mesh(path, size=0.08).mesh
    u, rotation = fd.Function(V := fd.VectorFunctionSpace(mesh, "CG", 2)), fd.Constant(turn)
    field = rotation * mode_one(*(rotation.T * fd.SpatialCoordinate(mesh)), 2.5, 2.6, 0.3)
    energy = (0.75 * fd.div(u) ** 2 + fd.inner(fd.sym(fd.grad(u)), fd.sym(fd.grad(u)))) * fd.dx
    fd.solve(fd.derivative(energy, u) == 0, u, fd.DirichletBC(V, field, 1))

    on_boundary = fd.assemble(j_integral(energy, 3 * turn[:, 0], 1))
    in_rings = [Probe.j_integral(energy, turn[:, 0], around=(0, 0), radius=r)() for r in (0.3, 0.9)]
    print(f"J / G - 1 = {np.array([on_boundary, *in_rings]) / 2.5 - 1}")
    assert [on_boundary, *in_rings] == pytest.approx([2.5] * 3, rel=0.01)


def surfed(model, cell):
    """The last values of J over the effective toughness, as a mode I field drags a crack along."""
    material, expected = model.material, float(model.effective_toughness(cell))
    count = round(10 * float(material.length_scale) / cell)
    size, top = count * cell, (count + 0.5) * cell
    mesh = fd.RectangleMesh(4 * count, 2 * count + 1, 4 * size, top, originY=-top)
    z = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1))
    (x, y), tip = fd.SpatialCoordinate(mesh), fd.Constant(0.0)
    z.subfunctions[1].interpolate(fd.conditional(fd.And(x < size, abs(y) < 0.6 * cell), 1, 0))
    modulus = float(material.young_modulus)
    field = mode_one(x - tip, y, expected, modulus, modulus / 2 / float(material.shear_modulus) - 1)
    rule = Bounds(model, z)
    problem = rule.problem([fd.DirichletBC(z.function_space().sub(0), field, "on_boundary")])
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=preset("fast"))
    probe, values = Probe.j_integral(model.elastic_energy(*fd.split(z)), 0, "on_boundary"), []
    for position in np.arange(1.0, 2.51, 0.1):
        tip.assign(position * size)
        solver.solve(bounds=rule.bounds)
        rule.advance()
        values.append(probe() / expected)
    print(f"J / effective toughness = {np.round(values[-3:], 4)}")
    return values[-3:]


@pytest.mark.parametrize("crack", [AT1, AT2], ids=["AT1", "AT2"])
@pytest.mark.parametrize("corrected, gap", [(False, 0.02), (True, 0.03)])
def test_j_in_steady_surfing_is_the_effective_toughness(crack, corrected, gap):
    material = Material.from_young_poisson(9800, 0.13, 0.091, 0.2)
    model = FractureModel(
        material, crack, no_split, residual_stiffness=1e-8, corrected_for_cell_size=corrected
    )
    assert surfed(model, 0.04) == pytest.approx([1] * 3, rel=gap)


GRAPHITE, GLASS = (9800, 0.13, 0.091, 27, 77), (70e3, 0.22, 0.01, 40, 1000)


@pytest.mark.parametrize("as_published", [False, True])
@pytest.mark.parametrize(
    "constants, length, cell, gap",
    [
        (GRAPHITE, 0.2, 0.04, 0.02),
        # The published δ is a fit, and these show how far it is off.
        (GRAPHITE, 0.1, 0.02, 0.15),
        (GLASS, 0.16, 0.05, 0.15),
        (GLASS, 0.04, 0.02, 0.15),
        (GLASS, 0.016, 0.005, 0.15),
    ],
)
def test_j_in_surfing_with_a_strength_surface_is_near_the_toughness(
    constants, length, cell, gap, as_published
):
    material = Material.from_young_poisson(*constants[:3], length, *constants[3:])
    size = fd.Constant(cell)
    model = DruckerPrager(
        material, corrected_for_cell_size=size, residual_stiffness=1e-8, as_published=as_published
    )
    assert float(model.effective_toughness(cell)) == pytest.approx(constants[2])
    assert surfed(model, cell) == pytest.approx([1] * 3, rel=gap if as_published else 0.08)


def test_what_j_refuses():
    u = fd.Function(fd.VectorFunctionSpace(fd.UnitSquareMesh(4, 4), "CG", 1))
    energy = fd.inner(fd.grad(u), fd.grad(u)) * fd.dx
    for cause, arguments, ring in [
        ("without arguments", (fd.derivative(energy, u), 0, 1), {}),
        ("either a boundary", (energy, 0), {}),
        ("either a boundary", (energy, 0), {"around": (0, 0)}),
        ("from 0 to 1", (energy, 2, 1), {}),
        ("both of its sides", (energy, 0), {"around": (0.5, 0.5), "radius": 5}),
        ("radius must be above 0", (energy, 0), {"around": (0.5, 0.5), "radius": -1}),
    ]:
        with refused(cause):
            j_integral(*arguments, **ring)
