"""Scripts in several styles, against the same script on a uniform mesh or a closed form."""

import gc
import weakref
from types import SimpleNamespace

import firedrake as fd
import numpy as np
import pytest
from problems import refused

from firedrake_pfspin import AdaptiveSolver, MeshLimitError, PointBC, preset
from firedrake_pfspin._backend.database import inserted
from firedrake_pfspin.fracture.material import value_range

LENGTH = 1 / 16
LIFTS = [0.1, *np.arange(0.4, 0.75, 0.03), 0.1]
dx = fd.dx(degree=2)


def strip(cells, unit=1.0):
    return fd.RectangleMesh(cells, 3 * cells, unit, 3 * unit)


def plate():
    return fd.RectangleMesh(12, 12, 3, 3)


def notch(space, unit=1.0):
    x, y = fd.SpatialCoordinate(space.mesh()) / unit
    width = fd.max_value(0.55 * LENGTH, fd.Circumradius(space.mesh()) / unit * 0.6)
    is_notch = fd.And(x < 0.51, abs(y - 1.5) < width)
    return fd.Function(space).interpolate(fd.conditional(is_notch, 1, 0))


def with_a_penalty(mesh):
    """The load is set on the condition itself."""
    V, W = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "CG", 1)
    z, c_old = fd.Function(V * W), notch(W)
    u, c = fd.split(z)
    elastic = ((1 - c) ** 2 + 1e-8) * 10 * fd.inner(fd.sym(fd.grad(u)), fd.sym(fd.grad(u)))
    crack = (c**2 / LENGTH + LENGTH * fd.inner(fd.grad(c), fd.grad(c))) / 2
    energy = (elastic + crack + 1e5 * fd.min_value(c - c_old, 0) ** 2) * dx
    U = z.function_space().sub(0)
    bcs = [fd.DirichletBC(U, 0, 3), fd.DirichletBC(U.sub(1), 0, 4)]
    problem = fd.NonlinearVariationalProblem(fd.derivative(energy, z), z, bcs, objective=energy)
    return SimpleNamespace(
        solver=fd.NonlinearVariationalSolver(problem, solver_parameters=preset("fast")),
        z=z,
        c_old=c_old,
        top=bcs[1],
        set_lift=bcs[1].set_value,
        advance=lambda: c_old.interpolate(fd.max_value(c_old, c)),
        energies=lambda: (fd.assemble(elastic * dx), fd.assemble(crack * dx)),
    )


class WithAHistory:
    """Typed forms in m and Pa, with a phase field that comes first and is 1 where intact. Its
    history and its load are made with the mesh, and nobody names them."""

    def __init__(self, mesh):
        W, V = fd.FunctionSpace(mesh, "CG", 1), fd.VectorFunctionSpace(mesh, "CG", 1)
        self.z, self._lift = fd.Function(W * V), fd.Constant(0.0)
        self.z.sub(0).assign(1)
        (s, u), (t, v) = fd.split(self.z), fd.TestFunctions(W * V)
        toughness, length, stiffness = 1e7, LENGTH * 1e-3, 2e11
        self._history = notch(fd.FunctionSpace(mesh, "DG", 0), 1e-3)
        self._history *= 1e3 * toughness / length
        strain = fd.sym(fd.grad(u))
        density = stiffness / 2 * fd.inner(strain, strain)
        self._driving = fd.max_value(self._history, density)
        F = (s**2 + 1e-8) * stiffness * fd.inner(strain, fd.grad(v)) * dx
        F -= (2 * s * self._driving + toughness / length * (s - 1)) * t * dx
        F -= toughness * length * fd.inner(fd.grad(s), fd.grad(t)) * dx
        crack = toughness / 2 * ((1 - s) ** 2 / length + length * fd.inner(fd.grad(s), fd.grad(s)))
        self._energies = s**2 * density * dx, crack * dx
        U = self.z.function_space().sub(1)
        bcs = [fd.DirichletBC(U.sub(1), 1e-3 * self._lift, 4), fd.DirichletBC(U, (0, 0), 3)]
        problem = fd.NonlinearVariationalProblem(F, self.z, bcs)
        self.solver = fd.NonlinearVariationalSolver(problem, solver_parameters=preset("fast_amg"))

    def set_lift(self, lift):
        self._lift.assign(lift)

    def advance(self):
        self._history.interpolate(self._driving)

    def energies(self):
        return tuple(map(fd.assemble, self._energies))


def pulled(solve, current, lifts=LIFTS):
    """The force and the fracture energy at each lift."""
    rows = []
    for lift in lifts:
        current().set_lift(lift)
        solve()
        current().advance()
        elastic, fracture = current().energies()
        rows.append((2 * elastic / lift, fracture))
    return np.array(rows).T


def adaptively(adaptive, lifts=LIFTS):
    return pulled(adaptive.solve, lambda: adaptive.setup, lifts)


@pytest.mark.parametrize(
    "build, unit, settings",
    [
        pytest.param(with_a_penalty, 1.0, {"carry": ["c_old"]}, marks=pytest.mark.parallel(2)),
        (WithAHistory, 1e-3, {"intact": 1}),
    ],
)
def test_script_gets_the_answer_of_a_uniform_mesh(build, unit, settings):
    uniform = build(strip(32, unit))
    expected = pulled(uniform.solver.solve, lambda: uniform)
    adaptive = AdaptiveSolver(build, strip(8, unit), LENGTH * unit, **settings)
    forces, energies = adaptively(adaptive)
    assert forces.max() == pytest.approx(expected[0].max(), rel=0.02)
    assert energies[-1] == pytest.approx(expected[1][-1], rel=0.04)
    assert forces[-1] < 0.01 * forces[0] and (np.diff(energies) > -0.005 * energies[-1]).all()
    assert adaptive.setup.z.function_space().dim() < 0.7 * uniform.z.function_space().dim()
    cells = adaptive.mesh.comm.allgather(adaptive.mesh.cell_set.size)
    assert len(cells) == 1 or max(cells) < 0.6 * sum(cells)


@pytest.mark.parallel([1, 2])
def test_restricted_problem_gets_the_same_mesh():
    def solved(restrict):
        def build(mesh):
            setup = with_a_penalty(mesh)
            U, F = setup.z.function_space().sub(0), setup.solver._problem.F
            bcs = [fd.DirichletBC(U, 0, 3), fd.DirichletBC(U, (0, 0.2), 4)]
            problem = fd.NonlinearVariationalProblem(F, setup.z, bcs, restrict=restrict)
            setup.solver = fd.NonlinearVariationalSolver(problem, solver_parameters=preset("fast"))
            return setup

        adaptive = AdaptiveSolver(build, strip(8), LENGTH, carry="c_old")
        adaptive.solve()
        return adaptive.setup.z.function_space().dim(), *adaptive.setup.energies()

    # Scotch partitions at random, which changes the iterates that ask for a refinement.
    with inserted("", {"petscpartitioner_type": "simple"}, {}):
        assert solved(True) == pytest.approx(solved(False), rel=1e-4)


@pytest.mark.parametrize(
    "dimension, name",
    [(2, "am_nd"), pytest.param(3, "fast", marks=[pytest.mark.parallel(2), pytest.mark.slow])],
)
def test_at1_bar_without_a_notch_breaks_at_its_strength_where_it_is_weakest(dimension, name):
    length, width, weakest, stretch = 0.1, 0.25, 2.9, fd.Constant(0.0)

    def build(mesh):
        Z = fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1)
        z, lower, upper = (fd.Function(Z) for _ in range(3))
        lower.sub(0).assign(-np.inf), upper.sub(0).assign(np.inf), upper.sub(1).assign(1)
        u, c = fd.split(z)
        toughness = 1 + (fd.SpatialCoordinate(mesh)[0] - weakest) ** 2
        elastic = ((1 - c) ** 2 + 1e-8) * fd.inner(fd.grad(u), fd.grad(u)) / 2
        crack = 3 / 8 * toughness * (c / length + length * fd.inner(fd.grad(c), fd.grad(c)))
        bcs = [fd.DirichletBC(Z.sub(0), 0, 1), fd.DirichletBC(Z.sub(0).sub(0), 8 * stretch, 2)]
        problem = fd.NonlinearVariationalProblem(fd.derivative((elastic + crack) * dx, z), z, bcs)
        solver = fd.NonlinearVariationalSolver(problem, solver_parameters=preset(name))
        return SimpleNamespace(solver=solver, bounds=(lower, upper), c=z.sub(1), crack=crack * dx)

    shape = (32, 1, 8, width) if dimension == 2 else (32, 1, 1, 8, width, width)
    mesh = (fd.RectangleMesh if dimension == 2 else fd.BoxMesh)(*shape)
    adaptive, largest = AdaptiveSolver(build, mesh, length), []
    for share in (0.5, 0.99, 1.03):
        stretch.assign(share * (3 / 8 / length) ** 0.5)
        adaptive.solve()
        adaptive.setup.bounds[0].sub(1).assign(c := adaptive.setup.c)
        largest.append(value_range(c)[1])
    assert largest == pytest.approx([0, 0, 1], abs=1e-3)
    centre = fd.assemble(c * fd.SpatialCoordinate(adaptive.mesh)[0] * dx) / fd.assemble(c * dx)
    assert centre == pytest.approx(weakest, abs=length)
    # A row of broken cells adds 3 h / 8 l to the toughness.
    assert 1 < fd.assemble(adaptive.setup.crack) / width ** (dimension - 1) < 1.25


def test_old_meshes_are_freed_and_nothing_compiles_twice(monkeypatch):
    import loopy

    meshes, generated = [], []
    monkeypatch.setattr("firedrake_pfspin.stepping.adaptive.adaptive_step._WORTH_FREEING", 0)

    def build(mesh):
        meshes.append(weakref.ref(mesh))
        return with_a_penalty(mesh)

    adaptive = AdaptiveSolver(build, plate(), LENGTH)
    adaptively(adaptive, LIFTS[:2])
    before, generate = adaptive.refinements, loopy.generate_code_v2
    monkeypatch.setattr(loopy, "generate_code_v2", lambda k: generated.append(k) or generate(k))
    gc.disable()
    try:
        adaptively(adaptive, [0.8])
        alive = [mesh() for mesh in meshes[1:] if mesh()]
    finally:
        gc.enable()
    assert adaptive.refinements > max(before, 2) and not generated
    assert len(alive) <= 2  # PETSc holds the last one until the next collection


def test_limit_leaves_the_state_from_before_the_solve():
    adaptive = AdaptiveSolver(with_a_penalty, plate(), LENGTH)
    adaptively(adaptive, LIFTS[:1])
    limit = 1.1 * adaptive.setup.z.function_space().dim()
    adaptive = AdaptiveSolver(with_a_penalty, plate(), LENGTH, max_unknowns=int(limit))
    adaptively(adaptive, LIFTS[:1])
    before = adaptive.setup.energies()
    with pytest.raises(MeshLimitError, match=f"limit of {int(limit):,}"):
        adaptively(adaptive, [0.8])
    assert adaptive.setup.energies() == pytest.approx(before, rel=1e-6)
    assert adaptive.setup.z.function_space().dim() <= limit


def test_point_load_does_not_soften_by_refinement():
    def build(mesh):
        Z = fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1)
        u, c = fd.split(z := fd.Function(Z))
        energy = ((1 - c) ** 2 * fd.inner(fd.grad(u), fd.grad(u)) + c**2) * dx
        bcs = [fd.DirichletBC(Z.sub(0), 0, 3), PointBC(Z.sub(0).sub(1), 1e-3, (0.5, 1))]
        problem = fd.NonlinearVariationalProblem(fd.derivative(energy, z), z, bcs)
        return SimpleNamespace(solver=fd.NonlinearVariationalSolver(problem), energy=energy)

    fixed = build(fd.UnitSquareMesh(10, 10))
    adaptive = AdaptiveSolver(build, fd.UnitSquareMesh(10, 10), 1e-3)
    fixed.solver.solve(), adaptive.solve()
    assert fd.assemble(adaptive.setup.energy) == pytest.approx(fd.assemble(fixed.energy), rel=0.03)


def test_misuse_is_named():
    mesh, other = strip(4), with_a_penalty(strip(4))
    for build, settings, cause in (
        (lambda mesh: with_a_penalty(mesh).solver, {}, "whose attribute solver"),
        (lambda mesh: other, {}, "on the mesh that it is given"),
        (with_a_penalty, {"carry": "c_odl"}, "'c_odl', which build's result does not have"),
        (with_a_penalty, {"carry": "solver"}, "neither a Function nor a Constant"),
        (with_a_penalty, {"phase_field": 0}, "scalar phase field"),
        (with_a_penalty, {"resolution": 0}, "resolution must be above 0"),
    ):
        with refused(cause):
            AdaptiveSolver(build, mesh, LENGTH, **settings)
    with refused("pass intact=1"):
        AdaptiveSolver(WithAHistory, strip(8, 1e-3), LENGTH * 1e-3).solve()
    adaptive = AdaptiveSolver(with_a_penalty, mesh, LENGTH)
    adaptive.setup.top.set_value(0.1 * fd.SpatialCoordinate(mesh)[0])
    with refused("belongs to the old mesh"):
        adaptive.solve()
    assert adaptive.mesh is mesh
