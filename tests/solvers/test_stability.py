"""The Hessian's lowest mode, on a bar whose even damage has a closed form."""

import sys
from itertools import islice

import firedrake as fd
import numpy as np
import pytest
from problems import Coupled, column, plate, refused
from scipy.optimize import brentq

from firedrake_pfspin import CrackControl, preset, smallest_eigenvalue
from firedrake_pfspin.cases import run_case
from firedrake_pfspin.fracture.material import value_range


class Bar:
    """AT1 of the length 1. It leaves the elastic range at the load 1."""

    def __init__(self, length_scale, **options):
        V = fd.FunctionSpace(fd.UnitIntervalMesh(100), "CG", 1)
        self.z, self.load, length = fd.Function(V * V), fd.Constant(0.0), fd.Constant(length_scale)
        c, u = fd.split(self.z)
        self.energy = ((1 - c) ** 2 + 1e-8) * u.dx(0) ** 2 / 2 * fd.dx(degree=2)
        self.crack = (c + length**2 * c.dx(0) ** 2) * fd.dx(degree=2)
        self.energy += self.crack
        Z = self.z.function_space()
        self.bounds = fd.Function(Z).assign(-np.inf), fd.Function(Z).assign(np.inf)
        self.bounds[0].sub(0).assign(0)
        self.bounds[1].sub(0).assign(1)
        bcs = [fd.DirichletBC(Z.sub(1), 0, 1), fd.DirichletBC(Z.sub(1), self.load, 2)]
        self.problem = fd.NonlinearVariationalProblem(
            fd.derivative(self.energy, self.z), self.z, bcs
        )
        self.solver = fd.NonlinearVariationalSolver(
            self.problem, solver_parameters=preset("fast") | options
        )

    def evenly_damaged(self, load):
        self.z.sub(0).assign(max(0, 1 - 1 / load**2))
        self.z.sub(1).interpolate(
            load * fd.SpatialCoordinate(self.z.sub(1).function_space().mesh())[0]
        )
        return smallest_eigenvalue(self.solver, self.bounds)

    def unevenness(self, load):
        self.load.assign(load)
        self.solver.solve(bounds=self.bounds)
        self.bounds[0].sub(0).assign(self.z.sub(0))
        return np.ptp(value_range(self.z.subfunctions[0]))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("length_scale", [1.0, 0.1])
def test_bar_loses_uniqueness_and_localises_at_the_closed_form_load(length_scale):
    critical = max(1, np.pi * (2 / 3) ** 0.5 * length_scale)
    bar = Bar(length_scale)
    found = brentq(lambda load: bar.evenly_damaged(load)[0], 0.5, 3.5, xtol=1e-3)
    print(f"l = {length_scale}: {found:.4f}, closed form {critical:.4f}")
    assert found == pytest.approx(critical, rel=0.02)
    value, mode = bar.evenly_damaged(1.02 * critical)
    assert value < 0 and value_range(mode.subfunctions[0])[1] == 1

    bar = Bar(length_scale, snes_trspin_second_order=True, snes_scaled_tol=1e-11)
    assert max(bar.unevenness(share * critical) for share in (0.5, 0.9, 0.98, 0.99)) < 1e-5
    assert bar.unevenness(1.01 * critical) > 1e-3
    assert smallest_eigenvalue(bar.solver, bar.bounds)[0] > 0


@pytest.mark.parallel([1, 2])
def test_fast_leaves_an_even_bar_that_sweeps_would_leave():
    critical = np.pi * (2 / 3) ** 0.5
    for share, nudge, is_even in (0.95, True, True), (1.05, True, False), (1.05, False, True):
        bar = Bar(1.0, snes_trspin_nudge=nudge)
        bar.evenly_damaged(share * critical)
        assert (bar.unevenness(share * critical) < 1e-4) == is_even
    bar = Bar(1.0, snes_scaled_tol=1e-11)
    assert max(bar.unevenness(share * critical) for share in (0.5, 0.9, 0.98, 0.99)) < 1e-5
    assert bar.unevenness(1.01 * critical) > 1e-3


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("drift", [0, 0.05])
def test_also_with_a_history_field_or_an_unsymmetric_block(drift):
    """Even AT2 damage is an equilibrium at any strain, but stable only under c = 1/4."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(100), "CG", 1)
    z, pull = fd.Function(V * V), fd.Constant(0.0)
    (u, c), (v, q) = fd.split(z), fd.TestFunctions(V * V)
    drive = (1 - c) * fd.max_value(0.01, u.dx(0) ** 2) - c - fd.Constant(drift) * c.dx(0)
    F = (((1 - c) ** 2 + 1e-8) * u.dx(0) * v.dx(0) + 2.5e-3 * c.dx(0) * q.dx(0) - drive * q) * fd.dx
    bcs = [fd.DirichletBC(z.function_space().sub(0), *end) for end in ((0, 1), (pull, 2))]
    for strain, is_even in (0.5, True), (0.7, False):
        pull.assign(strain)
        z.sub(0).interpolate(strain * fd.SpatialCoordinate(V.mesh())[0])
        z.sub(1).assign(strain**2 / (1 + strain**2))
        fd.solve(F == 0, z, bcs, solver_parameters=preset("fast"))
        least, most = value_range(z.subfunctions[1])
        assert most - least < 1e-4 if is_even else most > 0.95


@pytest.mark.parametrize("size, modulus, toughness", [(1, 1, 1), (1e-6, 2.1e11, 2.7)])
def test_history_field_is_refused_in_any_units(size, modulus, toughness):
    V = fd.FunctionSpace(fd.SquareMesh(4, 4, size), "CG", 1)
    z, stiffness, density = fd.Function(V * V), fd.Constant(modulus), fd.Constant(toughness / size)
    (u, c), (v, q) = fd.split(z), fd.TestFunctions(V * V)
    z.sub(0).interpolate(fd.sqrt(density / stiffness) * fd.SpatialCoordinate(V.mesh())[0])
    history = fd.max_value(2 * density, stiffness * fd.inner(fd.grad(u), fd.grad(u)))
    F = (1 - c) ** 2 * stiffness * fd.inner(fd.grad(u), fd.grad(v))
    F += (density * c - (1 - c) * history) * q
    bc = fd.DirichletBC(z.function_space().sub(0), 0, 1)
    with refused("not symmetric"):
        smallest_eigenvalue(fd.NonlinearVariationalProblem(F * fd.dx, z, bc))


@pytest.mark.parallel([1, 2])
def test_snap_back_is_unstable_also_after_the_bound_is_raised():
    bar = Bar(0.05)
    x = fd.SpatialCoordinate(bar.z.sub(0).function_space().mesh())[0]
    bar.z.sub(0).interpolate(fd.max_value(0, 1 - abs(x - 0.5) / 0.1) ** 2 / 20)
    bar.bounds[0].sub(0).assign(bar.z.sub(0))
    bar.unevenness(0.1)
    assert smallest_eigenvalue(bar.solver, bar.bounds)[0] > 0

    control = CrackControl(bar.load, 2, 20, growth=0.002)
    problem = bar.problem
    solver = control.solver(problem, bar.crack, solver_parameters=preset("fast"))
    loads, values = [], []
    for load in islice(control.steps(solver, bar.bounds), 30):
        before = smallest_eigenvalue(problem, bar.bounds)[0]
        bar.bounds[0].sub(0).assign(bar.z.sub(0))
        bar.z.sub(1).assign((1 - 1e-5) * bar.z.sub(1))  # an error that crack control allows
        loads.append(load)
        values.append((before, smallest_eigenvalue(problem, bar.bounds)[0]))
    falling = np.array(values)[:-1][(np.diff(loads) < 0) & (np.diff([0, *loads[:-1]]) < 0)]
    assert len(falling) > 5 and falling.max() < 0


@pytest.mark.parallel([1, 2])
def test_eigenvalue_is_that_of_the_dense_hessian():
    coupled, whole = Coupled(), Coupled(fd.UnitSquareMesh(5, 5, comm=fd.COMM_SELF))
    for each in (coupled, whole):
        x, y = fd.SpatialCoordinate(each.mesh)
        each.z.sub(0).interpolate(fd.as_vector([0, 4 * y + x]))
    hessian = fd.assemble(
        fd.derivative(fd.derivative(whole.energy, whole.z), whole.z), bcs=whole.bcs
    )
    values = np.linalg.eigvalsh(hessian.petscmat.convert("dense").getDenseArray())
    assert values[1] < 0  # so the one nearest to zero is not the smallest
    assert smallest_eigenvalue(coupled.solver("fast"))[0] == pytest.approx(values[0], rel=1e-6)


def test_case_gets_the_column_and_all_else_works_without_slepc(tmp_path, monkeypatch):
    case = plate(
        material={"poisson_ratio": 0, "length_scale": 0.3},
        schedule={"loads": 1.56, "steps": 4},
        solver={"preset": "am_nd"},
        output={"stability": True},
    )
    values = column(run_case(case, tmp_path / "with", quiet=True), "smallest_eigenvalue")
    assert values[0] > 0 > values[-1]
    second_order = case.updated(
        {"solver": {"preset": "fast", "options": {"snes_trspin_second_order": True}}}
    )
    assert run_case(second_order, tmp_path / "down", quiet=True)[-1]["smallest_eigenvalue"] > 0

    monkeypatch.setitem(sys.modules, "slepc4py", None)
    with refused("needs slepc4py"):
        run_case(case, tmp_path / "without")
    assert run_case(plate(), tmp_path / "without", quiet=True)
