"""Multigrid with an exact solve around a crack, as a user's own linear solve takes it."""

import firedrake as fd
import pytest
from problems import TIGHT, Coupled, refused, view_of

from firedrake_pfspin import preset
from firedrake_pfspin.solvers.blocks import loose_subproblem

BAND = {"pc_type": "python", "pc_python_type": "firedrake_pfspin.CrackBandPC"}
KRYLOV = {"mat_type": "aij", "ksp_type": "cg", "ksp_rtol": 1e-9, "ksp_max_it": 2000}
DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


class Cracked:
    """A body with a slanting crack through most of it, which bears pressure but no shear."""

    def __init__(self, dimension=2, unit=1.0, skew=0.0):
        cells = 64 if dimension == 2 else 32
        mesh = (
            fd.UnitSquareMesh(cells, cells) if dimension == 2 else fd.BoxMesh(32, 32, 2, 1, 1, 0.06)
        )
        space = fd.VectorFunctionSpace(mesh, "CG", 1)
        (x, y, *_), self.length = fd.SpatialCoordinate(mesh), fd.Constant(0.9)
        is_broken = fd.And(x < self.length, abs(y - 0.3 - 0.4 * x) < 1.2 / cells)
        u, v = fd.TrialFunction(space), fd.TestFunction(space)
        normal = fd.as_vector([-0.4, 1, 0][:dimension])
        tangent = fd.as_vector([1, 0.4, 0][:dimension])
        strain, test = fd.sym(fd.grad(u)), fd.sym(fd.grad(v))
        intact = fd.inner(strain, test) + fd.div(u) * fd.div(v) + skew * strain[0, 0] * test[1, 1]
        along = fd.dot(strain * tangent, tangent) * fd.dot(test * tangent, tangent)
        density = fd.conditional(is_broken, 1e-6, 1) * intact + 0.01 * along
        forms = fd.Constant(unit) * density * fd.dx(degree=1), fd.dot(normal, v) * unit * fd.ds(4)
        self.solution = fd.Function(space)
        self.problem = fd.LinearVariationalProblem(
            *forms, self.solution, fd.DirichletBC(space, 0, 3)
        )

    def solver(self, parameters):
        return fd.LinearVariationalSolver(self.problem, solver_parameters=KRYLOV | parameters)

    def iterations(self, solver):
        self.solution.assign(0)
        self.solver(DIRECT).solve()
        expected = self.solution.copy(deepcopy=True)
        self.solution.assign(0)
        solver.solve()
        assert fd.errornorm(expected, self.solution) < 1e-5 * fd.norm(expected)
        return solver.snes.getLinearSolveIterations()


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("dimension, unit", [(2, 1e-9), (3, 1e9)])
def test_band_keeps_the_iterations_near_those_of_the_intact_body(dimension, unit):
    body = Cracked(dimension, unit)
    solver = body.solver(BAND)
    body.length.assign(0)
    intact = body.iterations(solver)
    body.length.assign(0.9)
    assert body.iterations(solver) < 1.5 * intact


def test_unsymmetric_matrix_and_another_inner_preconditioner(tmp_path):
    body, gmres = Cracked(skew=0.5), {"ksp_type": "gmres", "ksp_gmres_restart": 500}
    solver = body.solver(gmres | BAND | {"band_pc_type": "gamg"})
    assert body.iterations(solver) < body.iterations(body.solver(gmres | {"pc_type": "gamg"}))
    view = view_of(solver, tmp_path)
    assert "gamg" in view and "hypre" not in view


@pytest.mark.parametrize("most_iterations, kind", [(1000, "hypre"), (0.1, "python")])
def test_solid_gets_the_band_once_multigrid_is_slow(monkeypatch, most_iterations, kind):
    monkeypatch.setattr(loose_subproblem, "_MOST_MULTIGRID_ITERATIONS", most_iterations)
    mesh = fd.UnitCubeMesh(3, 3, 3)
    space = fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1)
    z = fd.Function(space)
    u, c = fd.split(z)
    energy = ((1 - c) ** 2 * fd.inner(fd.grad(u), fd.grad(u)) + c**2 + fd.grad(c) ** 2) * fd.dx
    bcs = [fd.DirichletBC(space.sub(0), 0, 1), fd.DirichletBC(space.sub(0).sub(0), 0.5, 2)]
    problem = fd.NonlinearVariationalProblem(fd.derivative(energy, z), z, bcs)
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=preset("fast_amg"))
    solver.solve()
    assert z.sub(1).dat.data_ro == pytest.approx(0.25 / 1.25, rel=1e-4)
    assert solver.snes.getPythonContext()._blocks[0].linear.ksp.getPC().getType() == kind


def test_matrix_without_entries_is_refused():
    with refused('needs a matrix of the type "aij"'):
        Cracked().solver(BAND | {"mat_type": "matfree"}).solve()


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    "name, options, has_band",
    [
        ("fast_amg", {}, True),
        ("fast_amg", {"fieldsplit_0_crack_band": False}, False),
        ("mspin", {}, False),
        ("mspin", {"fieldsplit_0_crack_band": True}, True),
        ("am_ink", {f"fieldsplit_0_{key}": value for key, value in BAND.items()}, True),
    ],
)
def test_any_block_can_have_the_band(name, options, has_band):
    coupled = Coupled()
    solver = coupled.solver(preset(name) | TIGHT | options)
    solver.solve()
    assert coupled.distance_to_newton() < 1e-9
    pc = solver.snes.getPythonContext()._blocks[0].linear.ksp.getPC()
    assert pc.getType() == ("python" if has_band else "hypre")
