"""Three fields and more, in any order, against Firedrake's own solver."""

from itertools import permutations

import firedrake as fd
import pytest
from problems import accurate, refused, view_of

from firedrake_pfspin import iteration_counts, preset_names


class Heated:
    """A temperature T strains a plate, whose damage c insulates. With e, there are two damages."""

    def __init__(self, order):
        mesh = fd.UnitSquareMesh(4, 4, quadrilateral=True)
        V, W = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "CG", 1)
        Z = fd.MixedFunctionSpace([V if name == "u" else W for name in order])
        self.z = fd.Function(Z)
        f, test = (
            dict(zip(order, x, strict=True)) for x in (fd.split(self.z), fd.TestFunctions(Z))
        )
        damages = [name for name in order if name in "ce"]
        intact = (1 - f["c"]) ** 2 * (1 - f.get("e", 0)) ** 2
        strain = fd.sym(fd.grad(f["u"])) - f.get("T", 0.2) * fd.Identity(2)
        energy = intact * fd.inner(strain, strain)
        for toughness, name in enumerate(sorted(damages), 2):
            energy += toughness * (
                f[name] ** 2 + 0.05 * fd.inner(fd.grad(f[name]), fd.grad(f[name]))
            )
        dx = fd.dx(degree=2)
        F = sum(fd.derivative(energy * dx, f[name], test[name]) for name in ("u", *damages))
        bcs = [fd.DirichletBC(Z.sub(order.index("u")), 0, (1, 2))]
        if "T" in order:
            F += (intact * fd.inner(fd.grad(f["T"]), fd.grad(test["T"])) - 0.5 * test["T"]) * dx
            bcs.append(fd.DirichletBC(Z.sub(order.index("T")), 0, 3))
        self.problem = fd.NonlinearVariationalProblem(F, self.z, bcs)
        self.expected = None

    def solved(self, parameters):
        self.z.zero()
        solver = fd.NonlinearVariationalSolver(self.problem, solver_parameters=parameters)
        solver.solve()
        return solver

    def check(self, name, **options):
        if self.expected is None:
            self.solved({"snes_rtol": 1e-12})
            self.expected = self.z.copy(deepcopy=True)
        solver = self.solved(accurate(name) | options)
        for found, expected in zip(self.z.subfunctions, self.expected.subfunctions, strict=True):
            assert fd.errornorm(expected, found) < 1e-6 * fd.norm(expected), name
        return solver


@pytest.mark.parallel([1, 2])
def test_every_preset_gives_each_field_a_block():
    heated = Heated("cuT")
    for name in preset_names():
        counts = iteration_counts(heated.check(name))
        assert name == "newton" or (len(counts.block_linear) == 3 and min(counts.block_linear) > 0)


@pytest.mark.parametrize(
    "order",
    [
        pytest.param(order, marks=[] if order in ("Tcu", "cuT") else pytest.mark.slow)
        for order in map("".join, permutations("uTc"))
    ],
)
def test_roles_are_found_in_any_order(order, tmp_path):
    view = view_of(Heated(order).check("fast"), tmp_path)
    assert view.count("the phase field is") == 1
    assert f"the phase field is block {order.index('c')}" in view
    places = [view.index(f"block {order.index(name)}, fields") for name in "Tuc"]
    assert places == sorted(places)


def test_two_damages_are_both_phase_fields(tmp_path):
    heated = Heated("euc")
    for name in ("aspin", "mspin", "am_nd", "newton", "fast"):
        view = view_of(heated.check(name), tmp_path)
        assert "the phase field is block 0" in view and "the phase field is block 2" in view


def test_options_may_say_the_blocks_and_the_roles(tmp_path):
    heated = Heated("cuT")
    view = view_of(heated.check("fast", snes_fieldsplit_phase_field=2), tmp_path)
    assert "the phase field is block 2" in view and "the phase field is block 0" not in view
    two = {"snes_fieldsplit_0_fields": "1,2", "snes_fieldsplit_1_fields": "0"}
    three = {f"snes_fieldsplit_{block}_fields": field for block, field in enumerate("210")}
    for name in ("fast", "mspin"):
        assert len(iteration_counts(heated.check(name, **two)).block_linear) == 2
        assert "block 0, fields [2]" in view_of(heated.check(name, **three), tmp_path)
    with refused("must be the block 0 to 2"):
        heated.check("fast", snes_fieldsplit_phase_field=3)
    with refused("Name each of 0 to 2 once"):
        heated.check("fast", snes_fieldsplit_0_fields="0", snes_fieldsplit_1_fields="1")


@pytest.mark.parametrize("additive", [True, False])
def test_spins_preconditioner_takes_three_blocks(additive):
    options = {"ksp_type": "fgmres", "pc_type": "python", "pc_spin_additive": additive}
    solver = Heated("cuT").check("newton", pc_python_type="firedrake_pfspin.SPINPC", **options)
    assert min(iteration_counts(solver).block_linear) > 0
