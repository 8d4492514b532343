"""Cracks that hold a prescribed volume of fluid."""

import math

import firedrake as fd
import numpy as np
import pytest
from problems import ROOT, column, refused, shell, solved
from processes import row_count

from firedrake_pfspin import fracture, preset
from firedrake_pfspin.cases import load_case, run_case
from firedrake_pfspin.cases.results.plots.curves import draw_curves
from firedrake_pfspin.cases.results.storage import read_table
from firedrake_pfspin.cases.run import run

PENNY, MODULUS = ROOT / "demos" / "fluid_penny.toml", 1000 / (1 - 0.25**2)
#: Half of a plane, by symmetry.
LINE = {
    "model": {"plane": "strain"},
    "support": [{"where": [1, 2, 3]}, {"where": {"x": 0}, "fix": "x"}],
    "load": {"crack_volume": 0.5},
    "schedule": {"loads": 0.4},
}


def small(**changes):
    mesh = {"outline": [[0, -3], [3, -3], [3, 3], [0, 3]], "size": 0.1}
    mesh |= {"adapt": False, "resolution": None}
    tables = {"mesh": mesh, "material": {"length_scale": 0.2}, "support": {"where": [1, 2, 3]}}
    return (
        load_case(PENNY).updated(tables | {"schedule": {"loads": 0.4, "steps": 4}}).updated(changes)
    )


@pytest.mark.parametrize("shape", ["line", "penny"])
def test_pressure_of_a_growing_crack_follows_the_closed_form(shape, tmp_path):
    case = load_case(PENNY).updated(LINE if shape == "line" else {})
    rows = run_case(case.updated({"output": {"figures": False}}), tmp_path, quiet=True)
    volumes, pressures = column(rows, "load"), column(rows, "reaction")
    if shape == "line":
        growing = (2 * MODULUS / (math.pi * volumes)) ** (1 / 3)
    else:
        growing = (math.pi**3 * MODULUS**2 / (12 * volumes)) ** (1 / 5)
    gaps = (pressures / growing - 1)[pressures.argmax() :]
    print(f"the gaps of {len(gaps)} steps are from {gaps.min():+.1%} to {gaps.max():+.1%}")
    assert len(gaps) > 7 and np.abs(gaps).max() < 0.06


@pytest.mark.parametrize("solver", ["fast", "fast_amg", "am_nd", "mspin", "aspin", "newton"])
def test_volume_has_the_pressure_that_would_open_it(solver):
    probe = {"name": "J", "j_integral": "x", "at": [1, 0], "radius": 0.9}
    case = small(schedule={"loads": 0.02, "steps": 1}, probe=probe)
    (row,), _ = solved(case, solver)
    pressed = case.updated(
        {"load": {"crack_volume": None, "crack_pressure": row["reaction"] / 0.02}}
    )
    (expected,), _ = solved(pressed)
    for name in ("elastic_energy", "work", "J"):
        assert row[name] == pytest.approx(expected[name], rel=1e-3)
    assert row["work"] == pytest.approx(row["reaction"] * 0.02 / 2)


def test_run_resumes_on_two_ranks_to_the_same_rows(tmp_path):
    text = PENNY.read_text().replace("0.04", "0.15").replace("steps = 16", "steps = 6")
    (path := tmp_path / "case.toml").write_text(text)
    expected = run_case(load_case(path), tmp_path / "whole", quiet=True)
    command = ("pfspin", "run", path, "--output", tmp_path / "parts", "--resume")
    with pytest.MonkeyPatch.context() as patch, refused("Stopped after step 3"):
        patch.setattr(run.StopRequest, "__call__", lambda _: row_count(tmp_path / "parts") >= 3)
        run_case(load_case(path), tmp_path / "parts", quiet=True)
    shell(*command, ranks=2)
    rows = read_table(tmp_path / "parts" / "history.csv")
    for name in ("reaction", "work", "fracture_energy"):
        assert column(rows, name) == pytest.approx(column(expected, name), rel=0.01)


def test_curve_calls_the_pressure_by_its_name(tmp_path):
    run_case(small(schedule={"loads": 0.02, "steps": 1}), tmp_path, quiet=True)
    draw_curves(tmp_path, "svg")
    drawing = (tmp_path / "force.svg").read_text()
    assert "Pressure" in drawing and "Displacement" not in drawing


@pytest.mark.parallel([1, 2])
def test_script_fills_a_crack_against_a_confining_stress():
    """With the spectral split, a penalty, and faces that touch until the fluid parts them."""
    mesh = fd.RectangleMesh(40, 41, 4, 2.05, originY=-2.05)
    V, R = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "R", 0)
    z, (x, y) = fd.Function(V * fd.FunctionSpace(mesh, "CG", 1) * R), fd.SpatialCoordinate(mesh)
    (u, c, p), confinement = fd.split(z), fd.Constant(0.0)
    is_crack = fd.conditional(fd.And(abs(x - 2) < 0.501, abs(y) < 0.051), 1, 0)
    z.subfunctions[1].interpolate(is_crack)
    material = fracture.Material.from_young_poisson(1e3, 0.0, 100, 0.1)
    model = fracture.FractureModel(material, fracture.AT1, residual_stiffness=1e-8)
    work = fracture.crack_volume_work(0.02, p, u, model.degradation(c))
    work += fracture.pressure_work(confinement, u, fd.ds(4))
    U, rule = z.function_space().sub(0), fracture.Bounds(model, z)
    problem = rule.problem([fd.DirichletBC(U.sub(1), 0, 3), fd.DirichletBC(U.sub(0), 0, 1)], work)
    solver, pressures = fd.NonlinearVariationalSolver(problem, solver_parameters=preset("fast")), []
    for value in (0, 2):
        confinement.assign(value)
        solver.solve(bounds=rule.bounds)
        pressures.append(float(z.subfunctions[2]))
        assert fd.assemble((1 - model.degradation(c)) * fd.div(u) * fd.dx) == pytest.approx(0.02)
    assert 2 < pressures[1] - pressures[0] < 3  # a sharp crack would have 2


BAD = {
    "needs an initial_crack": {"initial_crack": []},
    "no initial_crack to hold": {"load": {"where": {"y": [1, 2]}}},
    "cannot be negative": {"load": {"crack_volume": -1}},
    "one pressure": {"load": [{"crack_volume": 1}, {"crack_pressure": 1}]},
    r"cannot go with \[dynamics\]": {"dynamics": {}, "material": {"density": 1}},
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_volume_is_refused(cause):
    with refused(cause):
        solved(small(**BAD[cause]))
