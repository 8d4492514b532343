"""Blocks that are saddles, or hold unknowns in the Real space, against closed forms and LU."""

import firedrake as fd
import numpy as np
import pytest
from problems import accurate, refused, view_of

from firedrake_pfspin import preset_names, smallest_eigenvalue

dx = fd.dx(degree=4)


class Rubber:
    """Taylor-Hood elements, pulled into even damage: c = ψ / (1 + ψ), with ψ = 2 μ ε²."""

    def __init__(self, order, modulus=1.0, pressure_factor=1.0):
        mesh = fd.UnitSquareMesh(4, 4)
        W, self.order = fd.FunctionSpace(mesh, "CG", 1), order
        spaces = {"u": fd.VectorFunctionSpace(mesh, "CG", 2), "p": W, "c": W}
        Z = fd.MixedFunctionSpace([spaces[name] for name in order])
        self.z, self.modulus = fd.Function(Z), fd.Constant(modulus)
        (u, p, c), (v, q, w) = (
            [parts[order.index(name)] for name in "upc"]
            for parts in (fd.split(self.z), fd.TestFunctions(Z))
        )
        strain = fd.sym(fd.grad(u))
        F = 2 * self.modulus * (1 - c) ** 2 * fd.inner(strain, fd.grad(v)) - p * fd.div(v)
        F -= fd.Constant(pressure_factor) * q * fd.div(u)
        F += 2 * self.modulus * (c - (1 - c) * fd.inner(strain, strain)) * w
        F += self.modulus * fd.inner(fd.grad(c), fd.grad(w))
        U = Z.sub(order.index("u"))
        held = (0, 0, 1), (1, 0, 3), (1, 0.25, 4)
        bcs = [fd.DirichletBC(U.sub(axis), value, side) for axis, value, side in held]
        self.problem = fd.NonlinearVariationalProblem(F * dx, self.z, bcs)

    def check(self, name, **options):
        self.z.zero()
        parameters = accurate(name) | {"snes_max_it": 100} | options
        solver = fd.NonlinearVariationalSolver(self.problem, solver_parameters=parameters)
        solver.solve()
        p, c = (self.z.subfunctions[self.order.index(name)].dat.data_ro for name in "pc")
        np.testing.assert_allclose(c, 1 / 9, rtol=1e-5, err_msg=name)
        np.testing.assert_allclose(p / float(self.modulus), -32 / 81, rtol=1e-4, err_msg=name)
        return solver


@pytest.mark.parallel([1, 2])
def test_every_preset_solves_an_incompressible_block():
    rubber = Rubber("upc")
    for name in preset_names():
        rubber.check(name)


@pytest.mark.parametrize("modulus, factor", [(1e9, -1.0), (1e-3, 1e2)])
def test_in_any_order_units_and_sign_of_the_constraint(modulus, factor, tmp_path):
    rubber = Rubber("cpu", modulus, factor)
    for name in ("fast", "fast_amg", "mspin", "am_nd", "newton"):
        solver = rubber.check(name)
    assert "the phase field is block 0" in view_of(solver, tmp_path)


def test_blocks_may_still_be_named():
    Rubber("upc").check("fast", snes_fieldsplit_0_fields="0,1", snes_fieldsplit_1_fields="2")


def test_a_saddle_has_no_smallest_eigenvalue():
    rubber = Rubber("upc")
    with refused("constraint.*nudge"):
        smallest_eigenvalue(rubber.check("fast"))
    with refused("constraint.*nudge"):
        rubber.check("fast", snes_trspin_second_order=True)


def bar_with_a_mean(order):
    """A multiplier sets the mean of u, and so acts as an even body force."""
    mesh = fd.UnitIntervalMesh(12)
    W = fd.FunctionSpace(mesh, "CG", 1)
    spaces = {"u": W, "c": W, "r": fd.FunctionSpace(mesh, "R", 0)}
    z, mean = fd.Function(fd.MixedFunctionSpace([spaces[name] for name in order])), fd.Constant(0.1)
    u, c, r = (fd.split(z)[order.index(name)] for name in "ucr")
    energy = ((1 - c) ** 2 * u.dx(0) ** 2 + c**2 + 0.01 * c.dx(0) ** 2 + r * (mean - u)) * dx
    bc = fd.DirichletBC(z.function_space().sub(order.index("u")), 0, 1)
    return fd.NonlinearVariationalProblem(fd.derivative(energy, z), z, bc), mean


def bar_under_a_force(force):
    """The mean of u and of c, by Firedrake's own solver."""
    W = fd.FunctionSpace(fd.UnitIntervalMesh(12), "CG", 1)
    z = fd.Function(W * W)
    u, c = fd.split(z)
    energy = (1 - c) ** 2 * u.dx(0) ** 2 + c**2 + 0.01 * c.dx(0) ** 2 - fd.Constant(force) * u
    fd.solve(fd.derivative(energy * dx, z) == 0, z, fd.DirichletBC(z.function_space().sub(0), 0, 1))
    return fd.assemble(u * dx), fd.assemble(c * dx)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("order", ["ucr", "rcu"])
def test_every_preset_finds_a_multiplier_in_the_real_space(order):
    problem, mean = bar_with_a_mean(order)
    displacement, damage = bar_under_a_force(0.5)
    mean.assign(displacement)
    for name in preset_names():
        problem.u.zero()
        parameters = accurate(name) | {"mat_type": "nest"}
        fd.NonlinearVariationalSolver(problem, solver_parameters=parameters).solve()
        r, c = (problem.u.subfunctions[order.index(name)] for name in "rc")
        assert (float(r), fd.assemble(c * dx)) == pytest.approx((0.5, damage), rel=1e-5), name
