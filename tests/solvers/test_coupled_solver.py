"""Separate problems, against the loop that takes turns between them."""

from types import SimpleNamespace

import firedrake as fd
import numpy as np
import pytest
from firedrake.adjoint import continue_annotation, get_working_tape, pause_annotation
from problems import accurate, refused
from ranks import assert_close

from firedrake_pfspin import (
    AdaptiveSolver,
    CoupledSolver,
    iteration_counts,
    preset,
    preset_names,
    smallest_eigenvalue,
)

dx = fd.dx(degree=2)


class Script:
    """Two linear problems and a history field, as most FEniCS scripts have them."""

    def __init__(self, mesh=None, length=0.2, **keywords):
        mesh = mesh or fd.UnitSquareMesh(5, 5)
        self.V, self.W = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "CG", 1)
        self.u, self.c = u, c = fd.Function(self.V), fd.Function(self.W)
        self.H, self.lift = H, lift = fd.Function(fd.FunctionSpace(mesh, "DG", 0)), fd.Constant(0.0)
        (du, dc), (v, q) = (map(f, (self.V, self.W)) for f in (fd.TrialFunction, fd.TestFunction))
        self.psi = fd.inner(fd.grad(u), fd.grad(u)) / 2
        self.bcs = [fd.DirichletBC(self.V, 0, 1), fd.DirichletBC(self.V.sub(1), lift, 2)]
        self.stiffness = ((1 - c) ** 2 + 1e-6) * fd.inner(fd.grad(du), fd.grad(v)) * dx
        self.weight = fd.Constant(-0.1) * v[0] * dx
        a = ((1 + 2 * H) * dc * q + fd.Constant(length) ** 2 * fd.dot(fd.grad(dc), fd.grad(q))) * dx
        self.problems = [
            fd.LinearVariationalProblem(self.stiffness, self.weight, u, self.bcs, **keywords),
            fd.LinearVariationalProblem(a, 2 * H * q * dx, c),
        ]

    def coupled(self, name="fast", **keywords):
        keywords.setdefault("solver_parameters", accurate(name))
        follows = {self.H: fd.max_value(self.H, self.psi)}
        return CoupledSolver(self.problems, follows=follows, **keywords)

    def loop(self):
        first, second = map(fd.LinearVariationalSolver, self.problems)
        old, previous = self.H.copy(deepcopy=True), fd.Function(self.W).assign(9)
        while fd.errornorm(previous, self.c) > 1e-10:
            previous.assign(self.c)
            first.solve()
            self.H.interpolate(fd.max_value(old, self.psi))
            second.solve()

    def states(self, solve, set_lift=None):
        """Loaded, unloaded and loaded further."""
        for function in (self.u, self.c, self.H):
            function.zero()
        states = []
        for lift in (0.3, 0.1, 0.35):
            (set_lift or self.lift.assign)(lift)
            solve()
            states += [f.dat.data_ro.ravel().copy() for f in (self.u, self.c, self.H)]
        return np.concatenate(states)


@pytest.mark.parallel([1, 3])
def test_every_preset_gives_the_loops_answer_in_either_order():
    script = Script()
    expected = script.states(script.loop)
    for name in preset_names():
        script.problems.reverse()
        found = script.states(script.coupled(name).solve)
        assert_close(found, expected, atol=1e-6, err_msg=name)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("style", ["restricted", "assembled load", "set_value", "nonlinear"])
def test_problems_in_other_styles(style):
    plain = Script()
    expected = plain.states(plain.loop)
    script, set_lift = Script(plain.V.mesh(), restrict=style == "restricted"), None
    if style == "assembled load":
        load = fd.assemble(script.weight)
        script.problems[0] = fd.LinearVariationalProblem(
            script.stiffness, load, script.u, script.bcs
        )
    elif style == "set_value":
        set_lift = script.bcs[1].set_value
    elif style == "nonlinear":
        F = fd.Constant(-1e7) * (fd.action(script.stiffness, script.u) - script.weight)
        script.problems[0] = fd.NonlinearVariationalProblem(F, script.u, script.bcs)
    assert_close(script.states(script.coupled().solve, set_lift), expected, atol=1e-6)


def test_monitors_counts_guesses_and_failures(capfd):
    script = Script()
    script.lift.assign(0.3)
    solver = script.coupled(solver_parameters=preset("am_nd") | {"snes_monitor": None})
    solver.solve()
    iterations = iteration_counts(solver).nonlinear
    assert capfd.readouterr().out.count("SNES Function norm") == iterations + 1 > 3
    solver.solve()
    assert iteration_counts(solver).nonlinear <= 1
    script.c.assign(0.2)
    solver.solve()
    assert iteration_counts(solver).nonlinear > 2

    script.lift.assign(0.6)
    history = script.H.dat.data_ro.copy()
    with pytest.raises(fd.ConvergenceError, match="MAX_IT"):
        script.coupled(solver_parameters=preset("am_nd") | {"snes_max_it": 1}).solve()
    assert (script.H.dat.data_ro == history).all()


class Bar:
    """AT1 as the two derivatives of one energy. Evenly damaged, it has c = 1 - 1 / pull²."""

    def __init__(self):
        self.W = W = fd.FunctionSpace(fd.UnitIntervalMesh(8), "CG", 1)
        self.u, self.c, self.pull = u, c, pull = fd.Function(W), fd.Function(W), fd.Constant(0.0)
        self.energy = ((1 - c) ** 2 * u.dx(0) ** 2 / 2 + c + 4 * c.dx(0) ** 2) * dx
        bcs = [fd.DirichletBC(W, 0, 1), fd.DirichletBC(W, pull, 2)]
        self.problems = [
            fd.NonlinearVariationalProblem(fd.derivative(self.energy, c), c),
            fd.NonlinearVariationalProblem(fd.derivative(self.energy, u), u, bcs),
        ]

    def damage(self, solver, pull, bounds):
        self.pull.assign(pull)
        solver.solve(bounds=bounds and {self.c: bounds})
        return fd.assemble(self.c * dx)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("has_objective", [False, True])
def test_bounds_of_any_kind(has_objective):
    bar = Bar()
    solver = CoupledSolver(bar.problems, objective=bar.energy if has_objective else None)
    old = fd.Function(bar.W)
    assert bar.damage(solver, 0.5, (old, 1)) == 0
    assert bar.damage(solver, 2, (0, None)) == pytest.approx(0.75)
    assert smallest_eigenvalue(solver, {bar.c: (0, None)})[0] > 0
    assert bar.damage(solver, 1, (old.assign(bar.c), fd.Constant(1))) == pytest.approx(0.75)
    assert bar.damage(solver, 2, (None, old / 3)) == pytest.approx(0.25)
    assert bar.damage(solver, 0.8, None) == pytest.approx(1 - 1 / 0.64)


@pytest.mark.parallel([1, 2])
def test_three_problems_of_which_one_has_a_null_space():
    script = Script()
    T, q, x = fd.Function(script.W), fd.TestFunction(script.W), script.W.mesh().coordinates
    heat = (1 - script.c) * fd.inner(fd.grad(T), fd.grad(q)) * dx - (x[0] - 0.5) * q * dx
    script.problems.insert(1, fd.NonlinearVariationalProblem(heat, T))
    script.lift.assign(0.3)
    for name in ("fast", "fast_amg", "mspin", "am_nd"):
        T.zero()
        constants = fd.VectorSpaceBasis(constant=True, comm=T.comm)
        script.coupled(name, nullspace={T: constants}).solve()
        with fd.assemble(heat).dat.vec_ro as residual, T.dat.vec_ro as values:
            assert residual.norm() < 1e-7 and abs(values.sum()) < 1e-6 < values.norm(), name


@pytest.mark.parallel([1, 2])
def test_inside_an_adaptive_solver():
    """The history field is carried to each finer mesh, and keeps the damage when the load falls."""

    def build(mesh):
        script = Script(mesh, length=0.08)
        return SimpleNamespace(solver=script.coupled(solver_parameters=None), script=script)

    def damages(solve, current):
        for lift in (0.3, 0.42, 0.1):
            current().lift.assign(lift)
            solve()
            yield fd.assemble(current().c * dx)

    adaptive = AdaptiveSolver(build, fd.RectangleMesh(4, 1, 1, 0.25), length_scale=0.08)
    found = list(damages(adaptive.solve, lambda: adaptive.setup.script))
    fine = build(fd.RectangleMesh(28, 7, 1, 0.25))
    assert adaptive.refinements > 0 and found[2] == pytest.approx(found[1], rel=1e-3)
    assert found == pytest.approx(list(damages(fine.solver.solve, lambda: fine.script)), rel=0.01)


@pytest.mark.parallel([1, 2])
def test_what_cannot_be_coupled_is_refused():
    script, other = Script(), Script()
    first, second = script.problems
    tied = fd.DirichletBC(script.V.sub(0), script.c / 2, 3)
    follower = fd.LinearVariationalProblem(script.stiffness, script.weight, script.u, tied)
    for message, problems, keywords in (
        ("two problems or more", [first], {}),
        ("not a LinearVariationalSolver", [first, fd.LinearVariationalSolver(second)], {}),
        ("the same Function", [first, first], {}),
        ("one mesh", [first, other.problems[1]], {}),
        ("depends on an unknown", [follower, second], {}),
        ("shape", script.problems, {"follows": {script.H: script.u}}),
        ("unknown", script.problems, {"follows": {script.c: script.psi}}),
        (
            "whose basis",
            script.problems,
            {"nullspace": fd.VectorSpaceBasis([], comm=script.u.comm)},
        ),
    ):
        with refused(message):
            CoupledSolver(problems, **keywords)
    solver = script.coupled()
    for message, bounds in {
        "whose bounds": (script.c, script.c),
        "a pair": {script.c: 1},
        "not the Function of one": {script.H: (0, 1)},
    }.items():
        with refused(message):
            solver.solve(bounds=bounds)
    continue_annotation()
    try:
        with refused("cannot tape"):
            solver.solve()
    finally:
        pause_annotation()
        get_working_tape().clear_tape()


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("feature", ["interpolate", "assembled load", "submesh"])
def test_what_a_loop_takes_in_its_forms(feature):
    square = fd.UnitSquareMesh(6, 6)
    cells, y = fd.FunctionSpace(square, "DG", 0), fd.SpatialCoordinate(square)[1]
    halves = [fd.Function(cells).interpolate(fd.conditional(s, 1, 0)) for s in (y < 0.5, y > 0.5)]
    mesh = layer = fd.RelabeledMesh(square, halves, [11, 12])
    in_mesh, in_layer = fd.dx(12, domain=mesh), fd.dx(domain=mesh)
    if feature == "submesh":
        layer = fd.Submesh(mesh, 2, 12)
        in_mesh = fd.Measure("dx", mesh, intersect_measures=(fd.Measure("dx", layer),))(12)
        in_layer = fd.Measure("dx", layer, intersect_measures=(fd.Measure("dx", mesh),))
    V, W = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(layer, "CG", 1)
    u, c, v, w = fd.Function(V), fd.Function(W), fd.TestFunction(V), fd.TestFunction(W)
    strain, load = fd.sym(fd.grad(u)), 0.2 * v[1] * fd.ds(4, domain=mesh)
    psi, work = fd.inner(strain, strain), fd.inner(strain, fd.grad(v))
    psi = fd.interpolate(psi, fd.FunctionSpace(mesh, "DG", 0)) if feature == "interpolate" else psi
    F_u = work * fd.dx(11, domain=mesh) + (1 - c) ** 2 * work * in_mesh
    F_u -= fd.assemble(load) if feature == "assembled load" else load
    F_c = (c * w + 0.01 * fd.inner(fd.grad(c), fd.grad(w)) - (1 - c) * psi * w) * in_layer
    problems = [
        fd.NonlinearVariationalProblem(F_u, u, fd.DirichletBC(V, 0, 3)),
        fd.NonlinearVariationalProblem(F_c, c),
    ]
    tight = {"solver_parameters": {"snes_atol": 1e-12}}
    for solver in [fd.NonlinearVariationalSolver(each, **tight) for each in problems] * 12:
        solver.solve()
    expected = c.dat.data_ro.copy()
    u.zero(), c.zero()
    CoupledSolver(problems).solve()
    assert_close(c.dat.data_ro, expected, atol=1e-6)
