"""Monolithic Newton, and where it leaves a problem to PETSc's."""

import firedrake as fd
import pytest
from problems import TIGHT, Coupled, solved, view_of

from firedrake_pfspin import iteration_counts, preset
from firedrake_pfspin.cases import load_case
from firedrake_pfspin.cases.results import measuring


@pytest.mark.parallel([1, 2])
def test_newton_passes_a_saddle_that_its_direction_descends_to():
    for scale in (1.0, -3.0):  # the second is not symmetric, and is factorised by LU
        space = fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1)
        z, (x,) = fd.Function(space * space), fd.SpatialCoordinate(space.mesh())
        z.subfunctions[1].interpolate(1e-5 + 1e-3 * fd.cos(fd.pi * x))  # mostly a stable mode
        (u, c), (v, w) = fd.split(z), fd.TestFunctions(z.function_space())
        smooth = fd.inner(fd.grad(c), fd.grad(w))
        residual = ((u + 2 * c) * v + scale * (c + c**3 + 2 * u) * w + scale * smooth) * fd.dx
        fd.solve(residual == 0, z, solver_parameters=preset("newton"))
        assert fd.norm(c) == pytest.approx(3**0.5, rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"snes_newton_shift": False},
        {"snes_linesearch_type": "basic"},
        {"mat_type": "matfree", "ksp_type": "gmres", "pc_type": "none"},
    ],
)
def test_options_that_give_petscs_newton(options, tmp_path):
    coupled, seen = Coupled(), []
    coupled.solver(preset("am_nd") | {"snes_atol": 1e-2}).solve()
    solver = coupled.solver(preset("newton") | TIGHT | options)
    solver.snes.setMonitor(lambda snes, iteration, norm: seen.append(iteration))
    solver.solve()
    assert "type: newtonls" in view_of(solver, tmp_path)
    counts = iteration_counts(solver)
    assert seen == list(range(counts.nonlinear + 1)) and counts.linear >= counts.nonlinear > 1
    assert coupled.distance_to_newton() < 1e-9


@pytest.mark.parametrize(
    "options",
    [
        {"mat_type": "nest"},
        {"ksp_type": "fgmres", "pc_type": "python", "pc_python_type": "firedrake_pfspin.SPINPC"},
    ],
)
def test_shift_with_the_users_linear_algebra(options):
    coupled = Coupled()  # PETSc's own line search fails from this start
    coupled.solver(preset("newton") | TIGHT | options).solve()
    assert coupled.distance_to_newton() < 1e-9


def test_problems_that_have_no_two_blocks():
    mesh = fd.UnitSquareMesh(4, 4)
    scalars = fd.FunctionSpace(mesh, "CG", 1)
    u = fd.Function(scalars).assign(1)
    fd.solve(
        (u**3 - 8) * fd.TestFunction(scalars) * fd.dx == 0, u, solver_parameters=preset("newton")
    )
    assert fd.norm(u) == pytest.approx(2)

    z = fd.Function(fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0))
    (flux, p), (tau, q) = fd.split(z), fd.TestFunctions(z.function_space())
    residual = (fd.inner(flux, tau) + p * fd.div(tau) + (fd.div(flux) - 3) * q) * fd.dx
    fd.solve(residual == 0, z, solver_parameters=preset("newton"))
    assert fd.norm(fd.div(flux)) == pytest.approx(3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tension", "shear", "bending", "l-panel", "notched-beam"])
def test_newton_finishes_the_benchmarks(name):
    case = load_case(name).updated({"schedule": {"max_cuts": 0}})
    rows, reference = (solved(case, solver)[0] for solver in ("newton", "am_nd"))
    agreement = measuring.agreement(rows, reference)
    print(f"\n{name}: {[measuring.total(r, 'iterations') for r in (rows, reference)]}, {agreement}")
    assert abs(agreement.peak_gap) < 2e-3 and not agreement.unconverged_steps
