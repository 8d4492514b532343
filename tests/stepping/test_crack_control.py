"""Path following, against closed forms and the balance of energy."""

import re
from itertools import islice
from types import SimpleNamespace

import firedrake as fd
import numpy as np
import pytest
from problems import ROOT, built_in, column, default_plate, plate, refused, shell, tiny_tension

from firedrake_pfspin import (
    AdaptiveSolver,
    CoupledSolver,
    CrackControl,
    Probe,
    fracture,
    preset,
    preset_names,
)
from firedrake_pfspin.cases import run_case
from firedrake_pfspin.cases.results.measuring import imbalance, path_distance
from firedrake_pfspin.cases.run.interruption import Interrupted

CRACK = {"schedule": {"control": "crack"}, "output": {"figures": False}}


def run(case, folder, solver="fast", **keywords):
    case = case.updated({"solver": {"preset": solver}})
    return run_case(case, fd.COMM_WORLD.bcast(folder), quiet=True, **keywords)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_long_bar_follows_its_closed_form_snap_back(ranks):
    out, _ = shell("python", ROOT / "demos" / "snap_back.py", ranks=ranks)
    pulls, stresses = np.array(re.findall(r"displacement (\S+)  stress (\S+)", out), float).T
    # The last step may end on the other branch of the closed form: no stress, at any displacement.
    falling = slice(stresses.argmax(), -1)
    exact = stresses * 2000 / 30000 + 2 * 0.1 / 3 * (1 - stresses / 3)
    gaps = stresses.max() / 3 - 1, pulls.max() / 0.2 - 1, np.abs(pulls - exact)[falling].max() / 0.2
    print("bar:", *(f"{gap:+.2%}" for gap in gaps))
    assert np.abs(gaps).max() < 0.03 and stresses[-1] < 0.06 and len(stresses[falling]) > 15


@pytest.mark.parallel([1, 2])
def test_tension_has_no_jump_and_resumes(tmp_path):
    case = tiny_tension().updated(CRACK | {"schedule": {"control": "crack", "steps": 40}})
    rows = run(case, tmp_path / "whole")
    loads, forces = column(rows, "load"), column(rows, "reaction")
    assert imbalance(rows) < 0.02 and np.diff(forces).min() > -0.051 * forces.max()
    assert loads[forces.argmax() :].min() < 0.8 * loads[forces.argmax()]
    assert forces[-1] < 0.05 * forces.max()

    early = case.updated({"schedule": {"stop_below": 0.6}})
    assert forces.argmax() < len(run(early, tmp_path / "parts")) < len(rows)
    resumed = run(case, tmp_path / "parts", resume=True)
    assert path_distance(resumed, rows) < 1e-3 and imbalance(resumed) < 0.02


def test_each_method_follows_the_same_snap_back(tmp_path):
    case = tiny_tension().updated(CRACK | {"schedule": {"control": "crack", "stop_below": 0.7}})
    expected = run(case, tmp_path / "fast")
    for name in ("aspin_direct", "mspin", "am_anderson", "newton"):
        assert path_distance(run(case, tmp_path / name, name), expected) < 0.01, name


def test_ordinary_run_says_what_its_jump_lost(tmp_path, capfd):
    rows = run_case(tiny_tension(output={"figures": False}), tmp_path)
    lost = 1 - (rows[-1]["elastic_energy"] + rows[-1]["fracture_energy"]) / rows[-1]["work"]
    assert re.search(rf"Jumps lost {lost:.0%} .*--control crack", capfd.readouterr().out)


@pytest.mark.parametrize("solver", preset_names())
def test_force_passes_its_peak_beside_a_constant_one(solver, tmp_path):
    """Evenly damaged AT2 has 1 - c = 1 / (1 + ε²), and the stress (1 - c)² ε."""
    pull = {"where": {"y": 1}, "traction": {"y": 1}}
    case = plate(
        material={"poisson_ratio": 0, "length_scale": 10, "toughness": 10},
        load=[pull, {"where": {"y": 1}, "traction": {"y": 0.05}, "constant": True}],
        schedule={"loads": 1, "steps": 25, "control": "crack", "stop_below": 0.5, "growth": 2e-3},
        probe={"name": "strain", "at": [0, 1], "displacement": "y"},
    )
    if solver == "am_st":  # its own test would stop at a change of 1e-4
        case = case.updated({"solver": {"options": {"snes_am_c_diff_tol": 1e-8}}})
    rows = run(case, tmp_path, solver)
    strains, stresses = column(rows, "strain"), column(rows, "load") + 0.05
    assert stresses == pytest.approx(strains / (1 + strains**2) ** 2, rel=1e-4)
    assert strains[-1] > 1.2 and imbalance(rows) < 0.02


def test_misuse_names_its_cause(tmp_path):
    for message, changes in {
        "cannot unload": {"schedule": {"control": "crack", "loads": [2, 1], "steps": [1, 1]}},
        "no effect unless control": {"schedule": {"growth": 1}},
        "newton with its own line search": CRACK
        | {"solver": {"preset": "newton", "options": {"snes_linesearch_type": "basic"}}},
        "needs an energy": {"output": {"stability": True}, "model": {"irreversibility": "history"}},
    }.items():
        with refused(message):
            run_case(plate(**changes), tmp_path)
    with refused("scalar Constant"):
        CrackControl(1.0, 1, 10, 1)
    with refused("must come from this CrackControl"):
        next(CrackControl(fd.Constant(0), 1, 10, 1).steps(None))


@pytest.mark.slow
def test_tension_at_its_default_size_with_each_method(tmp_path):
    case = built_in("tension", 0.015, **CRACK)
    fast, staggered = (run(case, tmp_path / name, name) for name in ("fast", "am_nd"))
    assert max(imbalance(fast), imbalance(staggered)) < 0.02
    assert path_distance(fast, staggered) < 0.01


@pytest.mark.slow
@pytest.mark.parallel(2)
def test_adaptive_run_has_no_jump_and_resumes(tmp_path):
    case = built_in("tension", 0.03, 65, mesh={"adapt": True, "refine": []}, **CRACK)
    case = case.updated({"model": {"split": "none"}, "schedule": {"loads": 0.008}})
    with pytest.raises(Interrupted):
        run(case, tmp_path, time_limit=1e-3)
    early = run(case.updated({"schedule": {"stop_below": 0.7}}), tmp_path, resume=True)
    rows = run(case, tmp_path, resume=True)
    assert (column(rows, "work")[: len(early)] == column(early, "work")).all()
    assert imbalance(rows) < 0.02
    assert rows[-1]["reaction"] < 0.02 * column(rows, "reaction").max()


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
def test_script_pushes_an_adaptive_plate_past_its_peak_by_a_negative_force():
    force, steps = fd.Constant(0.0), []
    control = CrackControl(force, last_load=-3, steps=30, growth=0.03)
    material = fracture.Material.from_young_poisson(1, 0.2, 1, 0.06)
    model = fracture.FractureModel(
        material, fracture.AT1, fracture.no_split, residual_stiffness=1e-8
    )

    def build(mesh):
        Z = fd.FunctionSpace(mesh, "CG", 1) * fd.VectorFunctionSpace(mesh, "CG", 1)
        c, u = fd.split(z := fd.Function(Z))
        old = fd.Function(Z.sub(0).collapse())
        energy = model.energy(u, c) + model.penalty(c, old) + force * u[1] / 4 * fd.ds(2)
        bcs = fd.DirichletBC(Z.sub(1), 0, 1)
        problem = fd.NonlinearVariationalProblem(fd.derivative(energy, z), z, bcs)
        solver = control.solver(problem, model.fracture_energy(c), solver_parameters=preset("fast"))
        return SimpleNamespace(solver=solver, c=c, old=old)

    adaptive = AdaptiveSolver(build, fd.RectangleMesh(8, 4, 2, 1), 0.06, carry="old")
    for load in control.steps(adaptive):
        setup = adaptive.setup
        setup.old.interpolate(fd.max_value(setup.old, setup.c))
        steps.append((-load, fd.assemble(model.fracture_energy(setup.c))))
        if load > -0.5 * max(steps)[0]:
            break
    loads, energies = np.transpose(steps)
    assert 0 < loads.argmax() < len(loads) - 8 and np.diff(energies).max() < 1.25 * 0.03


def bending_gaps(length_scale, folder):
    """To linear fracture mechanics, for a beam with the span 8 and the depth 1."""
    h, notch = length_scale / 2, 0.2
    case = default_plate(
        mesh={
            "outline": [[-4.2, 0], [-4, 0], [4, 0], [4.2, 0], [4.2, 1], [0, 1], [-4.2, 1]],
            "size": 0.06,
            "refine": [
                {"points": [[0, 0.05], [0, 0.75]], "margin": 4, "structured": True},
                {"points": [[0, 0], [0, 0.7]], "margin": 25, "resolution": 0.5},
            ],
        },
        material={"length_scale": length_scale},
        model={"crack": "AT1", "irreversibility": "bounds", "split": "none"},
        initial_crack={"points": [[h / 2, 0], [h / 2, notch]]},
        intact={"region": [{"x": [-5, -3.5]}, {"x": [3.5, 5]}, {"y": [0.8, 1]}]},
        support=[{"where": {"x": -4, "y": 0}}, {"where": {"x": 4, "y": 0}, "fix": "y"}],
        load=[{"where": {"x": 0, "y": 1}, "displacement": {"y": -1}}],
        schedule={"loads": 30, "steps": 60, "control": "crack", "stop_below": 0.33},
        solver={"options": {"snes_atol": 1e-7, "snes_rtol": 1e-7}},
    )
    rows = run(case, folder)
    a = notch + column(rows, "fracture_energy") - rows[0]["fracture_energy"]
    shape = 12 * np.sqrt(np.pi * a) * np.polyval([14.23, -13.53, 7.71, -1.552, 1.106], a)
    gaps = column(rows, "reaction") * shape * np.sqrt(0.91) - 1
    return a, gaps


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
def test_beam_follows_linear_fracture_mechanics(tmp_path):
    a, gaps = bending_gaps(0.01, tmp_path)
    gaps = gaps[(a > 0.22) & (a < 0.6)]
    print(f"beam: to a = {a[-1]:.2f}, {gaps.min():+.2%} to {gaps.max():+.2%}")
    assert a[-1] > 0.5 and np.abs(gaps).max() < 0.05


def typed_script(factor):
    """SI units, the phase field first, typed weak forms with a history field, and a Real load."""
    mesh = fd.SquareMesh(15, 15, 1e-3, quadrilateral=True)
    Z = fd.FunctionSpace(mesh, "CG", 1) * fd.VectorFunctionSpace(mesh, "CG", 1)
    (d, u), (q, v) = fd.split(z := fd.Function(Z)), fd.TestFunctions(Z)
    x, y = fd.SpatialCoordinate(mesh)
    Gc, ell, dx = 2700.0, 1e-4, fd.dx(degree=2)
    stress = 2e11 * fd.sym(fd.grad(u))
    notch = fd.conditional(fd.And(x < 3e-4, abs(y - 5e-4) < 2e-5), 1e3 * Gc / ell, 0)
    old = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(notch)
    H = fd.max_value(old, fd.inner(stress, fd.grad(u)) / 2)
    damage = Gc / ell * d * q + Gc * ell * fd.dot(fd.grad(d), fd.grad(q)) - 2 * (1 - d) * H * q
    F = (((1 - d) ** 2 + 1e-8) * fd.inner(stress, fd.grad(v)) + fd.Constant(factor) * damage) * dx
    length = (d**2 / ell + ell * fd.dot(fd.grad(d), fd.grad(d))) / 2 * dx
    lift = fd.Function(fd.FunctionSpace(mesh, "R", 0))
    bcs = [fd.DirichletBC(Z.sub(1), 0, 3), fd.DirichletBC(Z.sub(1), fd.as_vector([0, lift]), 4)]
    control = CrackControl(lift, 1e-5, 20, growth=ell / 2)
    problem = fd.NonlinearVariationalProblem(F, z, bcs)
    solver, force = (
        control.solver(problem, length, solver_parameters=preset("fast")),
        Probe.reaction(F, bcs[1], 1),
    )
    for load in control.steps(solver, force=force):
        unbalanced, resisting = (
            fd.assemble(f).dat.norm for f in (damage * dx, fd.derivative(length, z))
        )
        assert unbalanced < 1e-3 * Gc * resisting
        old.interpolate(H)
        yield {"load": load, "reaction": force(), "fracture_energy": fd.assemble(length)}


def test_script_may_scale_its_damage_equation_and_measure_the_crack_by_its_length():
    plain, *others = (list(islice(typed_script(factor), 34)) for factor in (1, 1e-4 / 2700, -1e3))
    assert np.diff(column(plain, "load")).min() < 0
    assert max(path_distance(rows, plain) for rows in others) < 0.01


def notched_strip(style, control, lift):
    """The function that builds it, with a history field, in one problem or in two."""
    ell, dx = 0.08, fd.dx(degree=2)

    def build(mesh):
        V, W = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "CG", 1)
        z, (x, y) = fd.Function(V * W), fd.SpatialCoordinate(mesh)
        u, c = fd.split(z) if style == "mixed" else (fd.Function(V), fd.Function(W))
        v, q = fd.TestFunctions(V * W) if style == "mixed" else map(fd.TestFunction, (V, W))
        H = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
        H.interpolate(fd.conditional(fd.And(x < 0.25, abs(y - 1.04) < 0.04), 1e3 / ell, 0))
        strain = fd.sym(fd.grad(u))
        largest = fd.max_value(H, fd.inner(strain, strain) / 2)
        crack = (c**2 / ell + ell * fd.dot(fd.grad(c), fd.grad(c))) / 2 * dx
        F_u = ((1 - c) ** 2 + 1e-8) * fd.inner(strain, fd.grad(v)) * dx
        F_c = (c * q / ell + ell * fd.dot(fd.grad(c), fd.grad(q))) * dx
        F_c -= 2 * (1 - c) * (largest if style == "mixed" else H) * q * dx
        U = z.function_space().sub(0) if style == "mixed" else V
        bcs = [fd.DirichletBC(U, 0, 3), fd.DirichletBC(U.sub(1), lift, 4)]
        if style == "mixed":
            problem = fd.NonlinearVariationalProblem(F_u + F_c, z, bcs)
            solver = control.solver(problem, crack, solver_parameters=preset("fast"))
        else:
            problems = [
                fd.NonlinearVariationalProblem(F_c, c),
                fd.NonlinearVariationalProblem(F_u, u, bcs),
            ]
            solver = control.solver(CoupledSolver(problems, follows={H: largest}), crack)
        force = Probe.reaction(F_u, bcs[1], 1)
        return SimpleNamespace(solver=solver, H=H, largest=largest, force=force, crack=crack)

    return build


@pytest.mark.parallel([1, 2])
def test_coupled_solver_on_an_adaptive_mesh_gives_the_mixed_forms_curve():
    def curve(style):
        control = CrackControl(lift := fd.Constant(0.0), 4, 20, growth=0.04)
        build = notched_strip(style, control, lift)
        adaptive = AdaptiveSolver(build, fd.RectangleMesh(12, 25, 1, 2), 0.08)
        for load in control.steps(adaptive, force=lambda: adaptive.setup.force()):
            setup = adaptive.setup
            yield {
                "load": load,
                "reaction": setup.force(),
                "fracture_energy": fd.assemble(setup.crack),
            }
            setup.H.interpolate(setup.largest)
            if load > 1 and setup.force() < 0.17:  # a quarter of the peak
                break
        assert adaptive.refinements > 0

    mixed, coupled = (list(curve(style)) for style in ("mixed", "coupled"))
    print(f"the curves differ by {path_distance(coupled, mixed):.2%}")
    assert np.diff(column(coupled, "load")).min() < 0 and path_distance(coupled, mixed) < 0.01


def test_list_of_problems_follows_a_bars_snap_back():
    mesh, ell, pull = fd.UnitIntervalMesh(100), 0.05, fd.Constant(0.0)
    V, (x,), dx = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh), fd.dx(degree=2)
    u, c, old = (fd.Function(V) for _ in range(3))
    elastic = ((1 - c) ** 2 + 1e-8) * u.dx(0) ** 2 / 2 * dx
    crack = 3 / 8 * (1 + (x - 0.5) ** 2) * (c / ell + ell * c.dx(0) ** 2) * dx
    bcs = [fd.DirichletBC(V, 0, 1), fd.DirichletBC(V, pull, 2)]
    problems = [
        fd.NonlinearVariationalProblem(fd.derivative(elastic, u), u, bcs),
        fd.NonlinearVariationalProblem(fd.derivative(elastic + crack, c), c),
    ]
    control, rows = CrackControl(pull, 4, 20, 0.05), []

    def force():
        return 2 * fd.assemble(elastic) / float(pull)

    for load in control.steps(control.solver(problems, crack), {c: (old, 1)}, force):
        old.assign(c)
        rows.append((force(), load))
    strength = (3 / 8 / ell) ** 0.5
    assert max(rows)[0] == pytest.approx(strength, rel=0.05) and rows[-1][1] < 0.7 * strength
