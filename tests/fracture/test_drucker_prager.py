"""The strength surface, from a script."""

import firedrake as fd
import numpy as np
import pytest
from problems import refused

from firedrake_pfspin import CoupledSolver, preset
from firedrake_pfspin.fracture import (
    AT1,
    AT2,
    Bounds,
    DruckerPrager,
    FractureModel,
    History,
    Material,
    Penalty,
    no_split,
    pf_czm,
    spectral,
    volumetric_deviatoric,
)

GLASS, GRAPHITE = (70e3, 0.22, 0.01, 40, 1000), (9800, 0.13, 0.091, 27, 77)
STRESSES = [(1, 0, 0), (1, 1, 0), (1, -1, 0), (1, 1, 1), (-1, 0, 0)]
#: A material, l and h, and the onsets under these stresses, from the published formulas.
ONSETS = [
    (GLASS, 0.16, 0.05, [40, 31.56, 25.50, 27.78, np.inf]),
    (GLASS, 0.016, 0.005, [40, 27.17, 42.65, 27.78, 1155.2]),
    (GRAPHITE, 0.2, 0.04, [27, 22.36, 17.41, 27.72, 49.91]),
]


def material_of(constants, length):
    return Material.from_young_poisson(*constants[:3], length, *constants[3:])


class EvenlyStressed:
    """A cube or a square, in axes that are turned against the principal ones."""

    def __init__(self, model, dimension):
        mesh = fd.UnitCubeMesh(2, 2, 2) if dimension == 3 else fd.UnitSquareMesh(3, 3)
        mesh.coordinates.dat.data[:] *= float(model.material.length_scale)
        space = fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1)
        self.z, self.strain = fd.Function(space), fd.Constant(np.zeros((dimension, dimension)))
        bc = fd.DirichletBC(space.sub(0), self.strain * fd.SpatialCoordinate(mesh), "on_boundary")
        self.rule, self.material = Bounds(model, self.z), model.material
        problem = self.rule.problem([bc])
        self.solver = fd.NonlinearVariationalSolver(problem, solver_parameters=preset("fast"))

    def is_damaged_by(self, principal):
        modulus, size = float(self.material.young_modulus), self.strain.ufl_shape[0]
        poisson = modulus / (2 * float(self.material.shear_modulus)) - 1
        strains = ((1 + poisson) * principal - poisson * principal.sum()) / modulus
        axes = np.linalg.qr(np.random.default_rng(1).random((size, size)))[0]
        self.strain.assign(axes @ np.diag(strains[:size]) @ axes.T)
        self.z.zero()
        self.solver.solve(bounds=self.rule.bounds)
        return fd.norm(self.z.subfunctions[1]) > 0


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("dimension", [2, 3])
def test_onsets_under_even_stress(dimension):
    for constants, length, size, onsets in ONSETS:
        options = {"corrected_for_cell_size": fd.Constant(size), "plane_stress": dimension == 2}
        model = DruckerPrager(material_of(constants, length), as_published=True, **options)
        assert model.strengths() == pytest.approx((onsets[0], onsets[-1]), rel=2e-4)
        body = EvenlyStressed(model, dimension)
        for stress, onset in zip(np.array(STRESSES), onsets, strict=True):
            if dimension == 3 or not stress[2]:
                assert not body.is_damaged_by(min(0.999 * onset, 1e4) * stress)
                assert onset == np.inf or body.is_damaged_by(1.001 * onset * stress)


@pytest.mark.parametrize("dimension", [2, 3])
def test_both_strengths_are_met_at_any_length_scale(dimension):
    for constants, length, *_ in ONSETS:
        model = DruckerPrager(material_of(constants, length), plane_stress=dimension == 2)
        assert model.strengths() == pytest.approx(constants[3:])
        body = EvenlyStressed(model, dimension)
        for stress in np.array([(constants[3], 0, 0), (-constants[4], 0, 0)]):
            assert not body.is_damaged_by(0.999 * stress) and body.is_damaged_by(1.001 * stress)


def test_separate_problems_and_a_penalty_break_a_bar_at_its_strength():
    mesh, pull = fd.RectangleMesh(40, 1, 2, 0.05), fd.Constant(0.0)
    V, W = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "CG", 1)
    model = DruckerPrager(material_of(GRAPHITE, 0.2), plane_stress=True, residual_stiffness=1e-8)

    def held(space):
        return [
            fd.DirichletBC(space.sub(i), g, s) for i, g, s in ((0, 0, 1), (1, 0, 3), (0, pull, 2))
        ]

    def peak(solve, u, c):
        stresses = []
        for share in np.arange(0.985, 1.04, 0.005):
            pull.assign(share * 2 * 27 / 9800)
            solve()
            stresses.append(fd.assemble(model.stress(u, c)[0, 0] * fd.dx(degree=2)) / 0.1)
        return max(stresses)

    u, c, z = fd.Function(V), fd.Function(W), fd.Function(V * W)
    problems = [
        fd.NonlinearVariationalProblem(model.phase_field_residual(u, c, fd.TestFunction(W)), c),
        fd.NonlinearVariationalProblem(fd.derivative(model.elastic_energy(u, c), u), u, held(V)),
    ]
    coupled = CoupledSolver(problems, solver_parameters=preset("fast"))
    assert peak(lambda: coupled.solve(bounds={c: (c, 1)}), u, c) == pytest.approx(27, rel=2e-3)
    problem = Penalty(model, z).problem(held(z.function_space().sub(0)))
    mixed = fd.NonlinearVariationalSolver(problem, solver_parameters=preset("fast"))
    assert peak(mixed.solve, *fd.split(z)) == pytest.approx(27, rel=2e-3)


def test_the_strengths_of_the_other_models():
    material, scale = Material.from_young_poisson(3200, 0.38, 0.43, 1.0, 20), (3200 * 0.43) ** 0.5
    at1 = scale * (3 / 8) ** 0.5
    for crack, strength in ((AT1, at1), (AT2, scale * 9 / 16 / 3**0.5), (pf_czm(), 20)):
        model = FractureModel(material, crack, no_split)
        assert model.strengths() == pytest.approx((strength, strength), rel=1e-4)
    for split in (spectral, volumetric_deviatoric):
        body = EvenlyStressed(model := FractureModel(material, AT1, split), 3)
        for strength, sign in zip(model.strengths(), (1, -1), strict=True):
            assert not body.is_damaged_by(0.999 * strength * np.array([sign, 0, 0]))
            assert body.is_damaged_by(1.001 * strength * np.array([sign, 0, 0]))


def test_what_the_strength_surface_refuses():
    with refused("compressive_strength must be above tensile_strength, but is 0.5 times"):
        material_of((70e3, 0.22, 0.01, 40, 20), 0.1)
    with refused("too large for the strength.*0.1641"):
        DruckerPrager(material_of(GLASS, 0.17))
    with refused("needs a tensile_strength and a compressive_strength"):
        DruckerPrager(material_of(GLASS[:4], 0.1))
    with refused("AT1 without a split"):
        DruckerPrager(material_of(GLASS, 0.1), split=spectral)
    model = DruckerPrager(material_of(GLASS, 0.1))
    with refused("history field"):
        History(model, EvenlyStressed(model, 2).z)
