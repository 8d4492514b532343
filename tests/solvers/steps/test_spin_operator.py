import firedrake as fd
import numpy as np
import pytest
from problems import TIGHT, Coupled

from firedrake_pfspin import iteration_counts, preset

SPIN_PC = {"ksp_type": "fgmres", "pc_type": "python", "pc_python_type": "firedrake_pfspin.SPINPC"}


def dense_product(coupled, additive, v):
    """P J v at the current z, by NumPy."""
    form = fd.derivative(fd.derivative(coupled.energy, coupled.z), coupled.z)
    jacobian = fd.assemble(form, bcs=coupled.bcs).petscmat[:, :]
    n, kept = coupled.space.sub(0).dim(), jacobian.copy()
    kept[:n, n:] = 0
    if additive:
        kept[n:, :n] = 0
    return np.linalg.solve(kept, jacobian @ v)


def at_random_point(coupled):
    for field in coupled.z.subfunctions:
        field.dat.data[:] = 0.3 * np.random.default_rng(1).random(field.dat.data.shape)
    for bc in coupled.bcs:
        bc.apply(coupled.z)
    return np.random.default_rng(2).normal(size=coupled.space.dim())


@pytest.mark.parametrize("objective", [True, False])
@pytest.mark.parametrize(
    "name, error",
    [("aspin_direct", 1e-11), ("mspin_direct", 1e-11), ("aspin", 1e-2), ("mspin", 1e-2)],
)
def test_operator_of_the_global_step_matches_dense_algebra(name, error, objective):
    coupled = Coupled()
    v = at_random_point(coupled)
    expected = dense_product(coupled, name.startswith("a"), v)
    solver, products = coupled.solver(preset(name) | {"snes_max_it": 1}, objective), []

    def multiply(ksp, iteration, norm):
        if iteration == 0:
            operator, _ = ksp.getOperators()
            source, target = operator.createVecs()
            source.array[:] = v
            operator.mult(source, target)
            products.append(target.array.copy())

    solver.snes.getKSP().setMonitor(multiply)
    with pytest.raises(fd.ConvergenceError):
        solver.solve()
    assert np.linalg.norm(products[0] - expected) < error * np.linalg.norm(expected)


@pytest.mark.parametrize("additive", [True, False])
def test_spinpc_matches_dense_algebra(additive):
    coupled = Coupled()
    v = at_random_point(coupled)
    expected = dense_product(coupled, additive, v)
    options = {"snes_type": "ksponly", "pc_spin_additive": additive, "pc_spin_action_rtol": 1e-12}
    solver = coupled.solver(SPIN_PC | options)
    solver.solve()
    jacobian, _ = solver.snes.getKSP().getOperators()
    source, target = jacobian.createVecs()
    source.array[:] = v
    solver.snes.getKSP().getPC().apply(jacobian * source, target)
    np.testing.assert_allclose(target.array, expected, atol=1e-9)


@pytest.mark.parallel([1, 2])
def test_spinpc_preconditions_newton():
    """From zero, with one row of cells strained, plain Newton wanders with any linear solver."""
    coupled = Coupled()
    height = fd.SpatialCoordinate(coupled.mesh)[1]
    coupled.z.subfunctions[0].interpolate(fd.as_vector([0, 0.5 * height]))
    solver = coupled.solver(SPIN_PC | TIGHT | {"pc_spin_additive": False})
    solver.solve()
    counts = iteration_counts(solver)
    assert 0 < counts.linear < 8 * counts.nonlinear
    assert min(counts.block_linear) >= counts.linear
    assert coupled.distance_to_newton() < 1e-9


@pytest.mark.parametrize("name", ["aspin_direct", "mspin_direct"])
def test_convergence_is_quadratic_near_a_solution(name):
    coupled = Coupled()
    exact = {"ksp_rtol": 1e-12, "fieldsplit_snes_rtol": 1e-12, "fieldsplit_snes_atol": 1e-14}
    coupled.solver(preset(name) | TIGHT).solve()
    solution, errors = coupled.z.copy(deepcopy=True), []
    for distance in (1e-2, 1e-3, 1e-4):
        coupled.z.assign(solution)
        coupled.z.subfunctions[1].dat.data[:] += distance
        with pytest.raises(fd.ConvergenceError):
            coupled.solver(
                preset(name) | exact | {"snes_max_it": 1, "snes_atol": 0, "snes_rtol": 0}
            ).solve()
        errors.append(fd.errornorm(solution, coupled.z))
    assert np.log10(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("krylov", [{"ksp_max_it": 1}, {"ksp_max_it": 3, "ksp_gmres_restart": 2}])
def test_mspin_leaves_the_error_of_gmres_to_the_phase_field_alone(krylov):
    mesh = fd.UnitSquareMesh(6, 6)
    z = fd.Function(fd.FunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1))
    (u, c), (x, y) = fd.split(z), fd.SpatialCoordinate(mesh)
    smooth = 0.01 * (fd.grad(u) ** 2 + fd.grad(c) ** 2)
    energy = (smooth + u**2 + c**2 + 1.8 * x * u * c - y * u) * fd.dx(degree=3)
    residual = fd.derivative(energy, z)
    options = preset("mspin_direct") | krylov | {"snes_max_it": 1, "ksp_rtol": 1e-12}
    problem = fd.NonlinearVariationalProblem(residual, z, objective=energy)
    with pytest.raises(fd.ConvergenceError):
        fd.NonlinearVariationalSolver(problem, solver_parameters=options).solve()
    left_in_u, left_in_c = (field.norm for field in fd.assemble(residual).dat)
    assert left_in_u < 1e-8 * left_in_c
