"""A refinement leaves the problem what it was, or refuses."""

from types import SimpleNamespace

import firedrake as fd
import numpy as np
import pytest
from problems import refused

from firedrake_pfspin import AdaptiveSolver, MeshLimitError, preset

LENGTH = 0.1
dx = fd.dx(degree=2)


def block(mesh, degree=1):
    """Its left half is softer. A punch, which is a bound, can press on its top."""
    Z = fd.VectorFunctionSpace(mesh, "CG", degree) * fd.FunctionSpace(mesh, "CG", 1)
    z, lower, upper = fd.Function(Z), fd.Function(Z).assign(-np.inf), fd.Function(Z).assign(np.inf)
    lower.sub(1).assign(0)
    (u, c), modulus = fd.split(z), fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    modulus.interpolate(fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.5, 1, 2))
    elastic = (
        ((1 - c) ** 2 + 1e-8) * modulus * fd.inner(fd.sym(fd.grad(u)), fd.sym(fd.grad(u))) * dx
    )
    crack = 1.5e-4 * (c**2 / LENGTH + LENGTH * fd.inner(fd.grad(c), fd.grad(c))) * dx
    bc = fd.DirichletBC(Z.sub(0), 0, 3)
    problem = fd.NonlinearVariationalProblem(fd.derivative(elastic + crack, z), z, bc)
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=preset("fast"))

    def press():
        x, y = fd.Function(Z.sub(0).collapse()).interpolate(mesh.coordinates).dat.data_ro.T
        upper.subfunctions[0].dat.data[(y > 1 - 1e-9) & (abs(x - 0.5) < 0.26), 1] = -0.01

    return SimpleNamespace(
        solver=solver, bounds=(lower, upper), press=press, elastic=elastic, modulus=modulus, bc=bc
    )


def pressed(build=block, **keywords):
    adaptive = AdaptiveSolver(build, fd.UnitSquareMesh(4, 4), LENGTH, **keywords)
    adaptive.setup.press()
    return adaptive


@pytest.mark.parallel([1, 2])
def test_punch_stays():
    adaptive, fixed = pressed(), block(fd.UnitSquareMesh(24, 24))
    adaptive.solve()
    fixed.press()
    fixed.solver.solve(bounds=fixed.bounds)
    assert adaptive.refinements > 0
    assert fd.assemble(adaptive.setup.elastic) == pytest.approx(
        fd.assemble(fixed.elastic), rel=0.03
    )


@pytest.mark.parallel([1, 2])
def test_moved_mesh_stays_moved_and_its_material_with_it():
    adaptive = pressed()
    x = adaptive.mesh.coordinates.dat.data
    x[:, 0] += x[:, 0] * x[:, 1] / 2

    def measures():
        return [fd.assemble(f * dx) for f in (adaptive.setup.modulus, adaptive.mesh.coordinates[0])]

    before = measures()
    adaptive.solve()
    assert adaptive.refinements > 1 and measures() == pytest.approx(before, rel=1e-12)


@pytest.mark.parallel([1, 2])
def test_what_the_next_build_would_undo_is_refused():
    rebound, regrown = pressed(), pressed()
    rebound.setup.bounds = tuple(bound.copy(deepcopy=True) for bound in rebound.setup.bounds)
    with refused("no longer the objects that build returned"):
        rebound.solve()
    regrown.setup.bc.nodes = fd.DirichletBC(regrown.setup.bc.function_space(), 0, (1, 3)).nodes
    with refused("nodes of a DirichletBC have changed"):
        regrown.solve()

    def stretching(mesh):
        mesh.coordinates.dat.data[:] *= 2
        return block(mesh)

    with refused("build moves the mesh"):
        pressed(stretching)


def test_bounds_may_be_computed_at_each_call():
    class Computed:
        def __init__(self, mesh):
            self.inner = block(mesh)
            self.solver, self.press, self.upper = (
                self.inner.solver,
                self.inner.press,
                self.inner.bounds[1],
            )

        @property
        def bounds(self):
            return tuple(bound.copy(deepcopy=True) for bound in self.inner.bounds)

    computed, plain = pressed(Computed, carry="upper"), pressed()
    computed.solve(), plain.solve()
    energies = [fd.assemble(setup.elastic) for setup in (computed.setup.inner, plain.setup)]
    assert computed.refinements > 0 and energies[0] == pytest.approx(energies[1])


@pytest.mark.parametrize("degree", [1, 2])
def test_limit_is_met_to_the_last_unknown(degree):
    def unknowns(limit):
        adaptive = pressed(lambda mesh: block(mesh, degree), max_unknowns=limit)
        adaptive.solve()
        return adaptive.setup.bounds[0].function_space().dim()

    needed = unknowns(100_000)
    assert unknowns(needed) == needed
    with pytest.raises(MeshLimitError):
        unknowns(needed - 1)
