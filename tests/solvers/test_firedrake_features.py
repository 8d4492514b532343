"""What a Firedrake problem may have is honoured, or refused with its cause."""

import functools

import firedrake as fd
import numpy as np
import petsctools
import pytest
from problems import TIGHT, Coupled, refused, with_subdomain

from firedrake_pfspin import PointBC, iteration_counts, preset, preset_names


@pytest.mark.parallel([1, 2])
def test_restrict_and_a_preconditioning_form():
    for name in ("mspin", "fast"):
        coupled = Coupled()
        coupled.bcs = [fd.DirichletBC(coupled.space.sub(0), (0, side / 4), side) for side in (3, 4)]
        coupled.solver(preset(name) | TIGHT, problem={"restrict": True}).solve()
        assert coupled.distance_to_newton() < 1e-9

        coupled.z.assign(0)
        trial, test = fd.TrialFunction(coupled.space), fd.TestFunction(coupled.space)
        mass = fd.inner(trial, test) * fd.dx
        counts = []
        for problem in ({}, {"Jp": mass}):
            coupled.z.assign(0)
            solver = coupled.solver(name, problem=problem)
            solver.solve()
            counts.append(iteration_counts(solver).block_linear[0])
        assert counts[1] > 2 * counts[0]


@pytest.mark.parametrize("name", ["mspin", "fast_amg"])
def test_near_null_space_reaches_its_block(name):
    coupled = Coupled()
    x, y = fd.SpatialCoordinate(coupled.mesh)
    modes = [fd.Constant((1, 0)), fd.Constant((0, 1)), fd.as_vector([-y, x])]
    basis = fd.VectorSpaceBasis([fd.Function(coupled.space.sub(0)).interpolate(m) for m in modes])
    basis.orthonormalize()
    near = fd.MixedVectorSpaceBasis(coupled.space, [basis, coupled.space.sub(1)])
    solver = coupled.solver(name, near_nullspace=near)
    solver.solve()
    pmats = [
        block.snes.getKSP().getOperators()[1] for block in solver.snes.getPythonContext()._blocks
    ]
    assert len(pmats[0].getNearNullSpace().getVecs()) == 3
    assert not pmats[1].getNearNullSpace().handle


def test_geometric_multigrid_in_a_block():
    coupled = Coupled(fd.MeshHierarchy(fd.UnitSquareMesh(3, 3), 2)[-1])
    solver = coupled.solver(preset("am_ink") | {"fieldsplit_0_pc_type": "mg"})
    solver.solve()
    counts = iteration_counts(solver)
    assert counts.block_linear[0] < 6 * counts.block_nonlinear[0]
    assert coupled.residual_norm() < 1e-5


def test_callback_gets_the_whole_current_vector():
    coupled, gaps = Coupled(), []

    def compare(vector):
        current = np.concatenate([field.dat.data_ro.ravel() for field in coupled.z.subfunctions])
        gaps.append(np.abs(vector.array_r - current).max())

    coupled.solver("aspin", pre_function_callback=compare, pre_jacobian_callback=compare).solve()
    assert len(gaps) > 10 and max(gaps) == 0


def three_fields():
    scalars = fd.FunctionSpace(fd.UnitIntervalMesh(12), "CG", 1)
    z = fd.Function(scalars * scalars * scalars)
    a, b, c = fd.split(z)
    energy = (fd.inner(fd.grad(z), fd.grad(z)) + (a - b) ** 4 + (b - c) ** 2 - c) * fd.dx(degree=4)
    bcs = [fd.DirichletBC(z.function_space().sub(i), i, 1) for i in range(3)]
    return z, fd.NonlinearVariationalProblem(fd.derivative(energy, z), z, bcs, objective=energy)


@pytest.mark.parallel([1, 2])
def test_three_fields_in_two_groups():
    z, problem = three_fields()
    fd.NonlinearVariationalSolver(problem, solver_parameters=TIGHT).solve()
    expected = z.copy(deepcopy=True)
    groups = {"snes_fieldsplit_0_fields": "2,0", "snes_fieldsplit_1_fields": "1"}
    for name in ("am_nd", "mspin_direct", "fast"):
        z.assign(0)
        fd.NonlinearVariationalSolver(
            problem, solver_parameters=preset(name) | TIGHT | groups
        ).solve()
        assert fd.errornorm(expected, z) < 1e-8
    with refused("3 fields.*snes_fieldsplit_0_fields"):
        incomplete = preset("mspin") | {"snes_fieldsplit_0_fields": "0,2"}
        fd.NonlinearVariationalSolver(problem, solver_parameters=incomplete).solve()


def test_point_load_as_a_cofunction_and_uncoupled_fields():
    scalars = fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1)
    z = fd.Function(scalars * scalars)
    load = fd.Cofunction(z.function_space().dual())
    load.subfunctions[1].dat.data[fd.DirichletBC(scalars, 0, 2).nodes] = 3
    residual = fd.inner(fd.grad(z), fd.grad(fd.TestFunction(z.function_space()))) * fd.dx - load
    bcs = [fd.DirichletBC(z.function_space().sub(i), 1, 1) for i in range(2)]
    fd.solve(residual == 0, z, bcs, solver_parameters=preset("mspin_direct"))
    assert [field.dat.data_ro.max() for field in z.subfunctions] == pytest.approx([1, 4])


@pytest.mark.parallel([1, 3])
def test_point_support():
    coupled = Coupled(fd.UnitSquareMesh(6, 6))
    coupled.bcs = [coupled.bcs[0], PointBC(coupled.space.sub(0).sub(1), 0.3, (0.5, 1))]
    # The Python PC has Firedrake split the problem, which rebuilds the condition.
    inner = {
        "fieldsplit_0_pc_type": "python",
        "fieldsplit_0_pc_python_type": "firedrake.AssembledPC",
    }
    coupled.solver(preset("mspin") | inner).solve()
    lift = fd.Function(fd.FunctionSpace(coupled.mesh, "CG", 1)).interpolate(coupled.z[1])
    assert coupled.mesh.comm.allreduce(np.count_nonzero(lift.dat.data_ro > 0.3 - 1e-12)) == 1
    assert coupled.residual_norm() < 3e-6
    with refused("no node at"):
        PointBC(coupled.space.sub(1), 0, (0.51, 1))


@pytest.mark.parametrize(
    "keywords, cause",
    [
        ({"pre_apply_bcs": False}, "pre_apply_bcs=False. Leave it True"),
        ({"post_jacobian_callback": print}, "post_jacobian_callback"),
        ({"post_function_callback": print}, "post_function_callback"),
    ],
)
def test_feature_that_cannot_be_honoured(keywords, cause):
    with refused(cause):
        Coupled().solver("mspin", **keywords).solve()


@pytest.mark.parametrize(
    "name, options, cause",
    [
        ("mspin", {"snes_spin_action_tol": 1}, "Did you mean 'snes_spin_action_rtol'"),
        ("mspin", {"snes_spin_action_rtol": "x"}, "must be a number"),
        ("mspin", {"snes_spin_additive": True}, "contradicts MSPIN"),
        ("mspin", {"pc_type": "hypre"}, "write fieldsplit_pc_type"),
        ("am_nd", {"ksp_type": "cg"}, "write fieldsplit_ksp_type"),
        ("am_nd", {"fieldsplit_2_pc_type": "lu"}, "names no block"),
        ("fast", {"snes_trspin_radius": 0}, "above 0"),
    ],
)
def test_option_that_would_be_ignored(name, options, cause):
    with refused(cause):
        Coupled().solver(preset(name) | options).solve()


@pytest.mark.parallel([1, 2])
def test_one_field_and_a_misspelt_preset():
    u = fd.Function(fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1))
    residual = (u - 1) * fd.TestFunction(u.function_space()) * fd.dx
    with refused("needs two fields.*mixed space"):
        fd.solve(residual == 0, u, solver_parameters=preset("fast"))
    with refused("Did you mean 'mspin'"):
        preset("mpsin")


def test_petsc_without_hypre(monkeypatch):
    monkeypatch.setattr(petsctools, "get_external_packages", lambda: ["mumps"])
    with refused("--download-hypre.*mspin_direct"):
        Coupled().solver("mspin").solve()
    coupled = Coupled()
    coupled.solver("mspin_direct").solve()
    assert coupled.residual_norm() < 3e-6


@pytest.mark.parallel([1, 2])
def test_point_supports_under_restrict():
    def energy(parameters, restrict):
        coupled = Coupled(fd.UnitSquareMesh(4, 4))
        u, c = coupled.space
        # The coordinates are also the ids of boundaries.
        coupled.bcs = [
            coupled.bcs[0],
            PointBC(u, (0.1, 0.3), (1, 1)),
            PointBC(u.sub(1), 0.2, (0, 1)),
            PointBC(c, 0.5, (1, 1)),
        ]
        coupled.solver(parameters, problem={"restrict": restrict}).solve()
        return fd.assemble(coupled.energy)

    expected = energy(TIGHT, False)
    for parameters in (TIGHT, *(preset(name) | TIGHT for name in ("am_nd", "newton", "fast"))):
        assert energy(parameters, True) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("name", preset_names())
def test_linear_problem_as_forms_and_as_a_matrix(name):
    coupled = Coupled()
    (u, c), (v, w) = fd.TrialFunctions(coupled.space), fd.TestFunctions(coupled.space)
    a = (fd.inner(fd.grad(u), fd.grad(v)) + c * w + (c * fd.div(v) + w * fd.div(u)) / 2) * fd.dx
    load, expected = w * fd.dx, fd.Function(coupled.space)
    fd.solve(a == load, expected, coupled.bcs)
    fd.solve(a == load, coupled.z, coupled.bcs, solver_parameters=preset(name))
    assert fd.errornorm(expected, coupled.z) < 1e-4
    matrix = fd.assemble(a, bcs=coupled.bcs)
    fd.solve(
        matrix,
        coupled.z.assign(0),
        fd.assemble(load),
        solver_parameters=preset(name) | {"mat_type": "aij"},
    )
    assert fd.errornorm(expected, coupled.z) < 1e-4


@pytest.mark.parametrize("name", ["am_nd", "mspin", "newton", "fast"])
@pytest.mark.parametrize("by_function", [True, False])
def test_adjoint_gradient_of_a_small_functional(name, by_function):
    import firedrake.adjoint  # noqa: F401
    import pyadjoint as adjoint

    def gradient(parameters, size):
        with adjoint.set_working_tape():
            adjoint.continue_annotation()
            try:
                coupled = Coupled()
                coupled.bcs[1] = fd.DirichletBC(coupled.space.sub(0).sub(1), 0.1, 4)
                source = fd.Function(fd.FunctionSpace(coupled.mesh, "CG", 1)).assign(0.1)
                coupled.energy -= source * coupled.z[0] * fd.dx(degree=4)
                if by_function:
                    residual = fd.derivative(coupled.energy, coupled.z)
                    fd.solve(residual == 0, coupled.z, coupled.bcs, solver_parameters=parameters)
                else:
                    coupled.solver(parameters, objective=False).solve()
                functional = fd.assemble(fd.Constant(size) * coupled.z[2] ** 2 * fd.dx)
            finally:
                adjoint.pause_annotation()
            reduced = adjoint.ReducedFunctional(functional, adjoint.Control(source))
            return reduced.derivative().dat.data_ro / size

    expected = gradient({"snes_rtol": 1e-12}, 1.0)
    for size in (1e-6, 1e-20):
        error = np.linalg.norm(gradient(preset(name), size) - expected)
        assert error < 1e-3 * np.linalg.norm(expected)


@pytest.mark.parallel([1, 2])
def test_field_that_lives_in_a_subdomain():
    mesh = with_subdomain(fd.UnitSquareMesh(6, 6))

    class Outside(fd.DirichletBC):
        @functools.cached_property
        def nodes(self):
            return np.flatnonzero(mesh.coordinates.dat.data_ro_with_halos[:, 0] > 0.51)

    energies = []
    for parameters in ({}, *map(preset, ("am_nd", "mspin", "newton", "fast"))):
        coupled = Coupled(mesh)
        u, c = fd.split(coupled.z)
        stretch = fd.inner(fd.grad(u), fd.grad(u))
        coupled.energy = stretch * fd.dx + ((1 - c) ** 2 * stretch + c**2) * fd.dx(7)
        coupled.bcs.append(Outside(coupled.space.sub(1), 0, 2))
        coupled.solver(parameters | TIGHT).solve()
        energies.append(fd.assemble(coupled.energy))
    assert energies == pytest.approx([energies[0]] * 5, rel=1e-10)


@pytest.mark.parallel(2)
def test_displacement_block_that_is_not_convex():
    coupled = Coupled(fd.UnitSquareMesh(48, 48))  # CHOLMOD's method for small ones never refuses
    u, _ = fd.split(coupled.z)
    coupled.energy += 30 * (u[0] ** 2 - 0.3) ** 2 * fd.dx(degree=4)
    coupled.solver(preset("fast") | TIGHT).solve()
    assert coupled.distance_to_newton() < 1e-9


@pytest.mark.parametrize("ksp_type", ["cg", "gmres"])
def test_blocks_krylov_method_of_the_users_choice(ksp_type):
    """These measure the correction, which in a stiff material is far below the force."""
    coupled = Coupled()
    coupled.energy = fd.Constant(1e4) * coupled.energy
    options = {"fieldsplit_ksp_type": ksp_type, "snes_rtol": 0, "snes_stol": 0}
    coupled.solver(preset("mspin") | options).solve()
    assert coupled.residual_norm() < 1e-7
