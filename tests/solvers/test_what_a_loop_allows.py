"""What a staggered loop gets away with."""

import firedrake as fd
import numpy as np
import pytest
from problems import ROOT, Coupled, accurate, column
from pytest_mpi import parallel_assert
from ranks import assert_close

from firedrake_pfspin import preset, preset_names
from firedrake_pfspin.cases import load_case, run_case

dx = fd.dx(degree=2)


def pulled_bar(drive, name):
    """Evenly damaged, with c = drive(strain), at the strain 0.25."""
    mesh = fd.UnitIntervalMesh(6)
    Z = fd.FunctionSpace(mesh, "CG", 1, name="u") * fd.FunctionSpace(mesh, "CG", 1, name="damage")
    z = fd.Function(Z)
    (u, c), (v, q) = fd.split(z), fd.TestFunctions(Z)
    F = ((1 - c) ** 2 * u.dx(0) * v.dx(0) + c.dx(0) * q.dx(0) + (c - drive(u.dx(0))) * q) * dx
    bcs = [fd.DirichletBC(Z.sub(0), 0, 1), fd.DirichletBC(Z.sub(0), 0.25, 2)]
    fd.solve(F == 0, z, bcs, solver_parameters=accurate(name))
    return z.subfunctions[1].dat.data_ro


@pytest.mark.parallel([1, 2])
def test_driving_force_may_be_undefined_at_rest():
    for name in preset_names():
        damage = pulled_bar(lambda strain: strain**3 / abs(strain), name)
        assert_close(damage, 0.25**2, rtol=1e-6, err_msg=name)


@pytest.mark.parallel([1, 2])
def test_nan_that_stays_is_named_with_its_block_and_its_time():
    for name in preset_names():
        with pytest.raises(fd.ConvergenceError, match=r"block 1 \('damage'\).*initial guess"):
            pulled_bar(lambda strain: fd.sqrt(-1 - strain**2), name)
    # The root is defined for the strains 0 and 1.5 of the guess, but not for the solution's.
    for name in ("fast", "am_nd", "mspin"):
        with pytest.raises(fd.ConvergenceError, match=r"block 1 \('damage'\).*in iteration \d"):
            pulled_bar(lambda strain: fd.sqrt((strain - 0.25) ** 2 - 0.01) / 4, name)


def test_a_step_that_inverts_a_cell_is_cut_back():
    """The stress λ - 1/λ has a root at a negative stretch too, where the energy has no value."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1)
    u, c = fd.split(z := fd.Function(V * V))
    stretch = 1 + u.dx(0)
    stored = (stretch**2 - 1) / 2 - fd.ln(stretch)
    energy = ((1 - c) ** 2 * stored + 1e6 * (c**2 + c.dx(0) ** 2)) * dx + 8 * u * fd.ds(2)
    bc = fd.DirichletBC(z.function_space().sub(0), 0, 1)
    fd.solve(fd.derivative(energy, z) == 0, z, bc, solver_parameters=preset("fast"))
    assert fd.assemble(stretch * dx) == pytest.approx(17**0.5 - 4, rel=1e-4)


class NodeBC(fd.DirichletBC):
    def hold(self, is_held):
        self.nodes = np.flatnonzero(is_held).astype("int32")
        self.__dict__.pop("node_set", None)


@pytest.mark.parallel([1, 2])
def test_a_conditions_nodes_may_change_between_solves():
    coupled = Coupled()
    c, bc = coupled.z.subfunctions[1], NodeBC(coupled.space.sub(1), 0.6, 1)
    x = coupled.mesh.coordinates.dat.data_ro_with_halos[:, 0]
    coupled.bcs.append(bc)
    for name in preset_names():
        coupled.z.zero()
        bc.hold(x < 0.1)
        solver = coupled.solver(accurate(name))
        for reach in (0.1, 0.5, 0.3):
            bc.hold(x < reach)
            solver.solve()
            is_held = abs(c.dat.data_ro_with_halos - 0.6) < 1e-12
            parallel_assert((is_held == (x < reach)).all(), name)
            assert coupled.residual_norm() < 1e-6, name


@pytest.mark.parallel([1, 2])
def test_coefficient_may_be_a_component():
    mesh = fd.UnitSquareMesh(4, 4)
    W = fd.FunctionSpace(mesh, "CG", 1)
    weight = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1)).assign(fd.Constant((1.0, 2.0)))
    z = fd.Function(W * W)
    energy = fd.inner(fd.grad(z), fd.grad(z)) + fd.inner(z, z) - weight.sub(1) * (z[0] + z[1])
    fd.solve(fd.derivative(energy * dx, z) == 0, z, solver_parameters=preset("fast"))
    assert_close(z.dat.data_ro, 1, rtol=1e-6)


def test_phase_fields_block_may_be_indefinite(tmp_path):
    case = load_case(ROOT / "tests" / "data" / "star-convex-compression.toml")
    fast, staggered = (
        column(run_case(case.updated({"solver": {"preset": name}}), tmp_path / name), "reaction")
        for name in ("fast", "am_nd")
    )
    assert len(fast) >= 20 and abs(fast).max() == pytest.approx(abs(staggered).max(), rel=1e-3)
