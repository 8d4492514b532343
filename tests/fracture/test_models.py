"""Each model against its formulas."""

import math

import firedrake as fd
import numpy as np
import pytest
import ufl
from problems import column, plate, refused, solved

from firedrake_pfspin import preset
from firedrake_pfspin.fracture import (
    AT1,
    AT2,
    Bounds,
    CrackFunction,
    FractureModel,
    Material,
    no_split,
    pf_czm,
)

STRENGTH = 0.3
CRACKS = {"AT1": AT1, "AT2": AT2, "PF-CZM": pf_czm()}


def bar(crack, irreversibility, loads, steps, **model):
    """Shorter than l, so that it stays homogeneous. E = G_c = 1, l = 2 and ν = 0."""
    case = plate(
        material={"poisson_ratio": 0, "length_scale": 2, "tensile_strength": STRENGTH},
        model={"crack": crack, "irreversibility": irreversibility, "split": "none", **model},
        schedule={"loads": loads, "steps": steps},
    )
    rows, specimen = solved(case)
    return column(rows, "load"), column(rows, "reaction"), specimen.z.subfunctions[1].dat.data_ro


def fields(mesh):
    return fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1))


@pytest.mark.parametrize("irreversibility", ["penalty", "bounds", "history"])
def test_at2_bar_follows_its_curve_and_unloads_without_healing(irreversibility):
    strain, stress, _ = bar("AT2", irreversibility, [0.6, 0.1], [30, 5])
    expected = strain / (1 + 2 * np.maximum.accumulate(strain) ** 2) ** 2
    np.testing.assert_allclose(stress, expected, rtol=3e-4)
    assert stress.max() == pytest.approx(9 / 16 * math.sqrt(1 / 6), rel=1e-3)


@pytest.mark.parametrize(
    "crack, irreversibility, model, strength",
    [
        ("AT1", "bounds", {}, math.sqrt(3 / 16)),
        ("AT1", "penalty", {}, math.sqrt(3 / 16)),
        ("AT1", "history", {}, math.sqrt(3 / 16)),
        ("PF-CZM", "penalty", {}, STRENGTH),
        ("PF-CZM", "bounds", {"softening": "exponential"}, STRENGTH),
    ],
)
def test_bar_is_elastic_up_to_its_strength(crack, irreversibility, model, strength):
    strain, stress, damage = bar(
        crack, irreversibility, [strength, 1.1 * strength], [10, 2], **model
    )
    np.testing.assert_allclose(stress[:10], strain[:10], rtol=3e-4)
    assert stress[11] < stress[10] < strength
    assert damage.min() > 0


@pytest.mark.parametrize(
    "name, profile",
    [
        ("AT2", lambda s: np.exp(-s)),
        ("AT1", lambda s: np.maximum(1 - s / 2, 0) ** 2),
        ("PF-CZM", lambda s: 1 - np.sin(np.minimum(s, np.pi / 2))),
    ],
)
def test_optimal_profile_and_its_energy(name, profile):
    mesh = fd.RectangleMesh(200, 1, 1, 0.005)
    z, length = fields(mesh), 0.1
    model = FractureModel(
        Material(0.0, 0.5, 2.0, length, 1.0),
        CRACKS[name],
        no_split,
        residual_stiffness=1e-8,
        corrected_for_cell_size=False,
    )
    bounds, space = Bounds(model, z), z.function_space()
    bcs = [fd.DirichletBC(space.sub(0), 0, 1), fd.DirichletBC(space.sub(1), 1, 1)]
    parameters = preset("am_nd") | {
        "snes_rtol": 1e-9,
        "snes_atol": 1e-12,
        "fieldsplit_snes_max_it": 200,
    }
    fd.NonlinearVariationalSolver(bounds.problem(bcs), solver_parameters=parameters).solve(
        bounds=bounds.bounds
    )
    x = mesh.coordinates.dat.data_ro[:, 0]
    np.testing.assert_allclose(z.subfunctions[1].dat.data_ro, profile(x / length), atol=5e-3)
    # One side of a crack has half of its energy.
    assert fd.assemble(model.fracture_energy(fd.split(z)[1])) == pytest.approx(
        2.0 * 0.005 / 2, rel=1e-3
    )


@pytest.mark.parametrize("length", [0.05, 0.1])
def test_cohesive_bar_has_its_strength_and_softening_line_at_any_length_scale(length):
    material = {"young_modulus": 1, "poisson_ratio": 0, "toughness": 1, "length_scale": length}
    case = plate(
        mesh={"outline": [[0, 0], [0.02, 0], [0.02, 1], [0, 1]], "size": 0.01},
        material=[
            material | {"tensile_strength": 1.0},
            material | {"tensile_strength": 0.99, "region": {"y": [0.48, 0.52]}},
        ],
        model={"crack": "PF-CZM", "irreversibility": "bounds", "split": "none"},
        schedule={"loads": [0.98, 1.02, 1.5], "steps": [1, 8, 12]},
        solver={"options": {"snes_atol": 1e-9, "snes_rtol": 1e-7}},
    )
    stress = column(solved(case)[0], "reaction") / 0.02
    assert stress.max() == pytest.approx(0.995, abs=0.01)
    # The linear law falls from the strength at a stretch of 1 to zero at 2 G_c / strength.
    assert stress[-1] == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(
    "split, squeeze, is_damaged",
    [
        ("none", (-1, -1, -1), True),
        ("spectral", (-1, -0.3, 0), False),
        ("volumetric-deviatoric", (-1, -1, -1), False),
        ("volumetric-deviatoric", (-1, -0.3, 0), True),
        ("star-convex", (-1, -0.3, 0), False),
    ],
)
def test_compression_that_a_split_ignores_does_no_damage(split, squeeze, is_damaged):
    is_solid = squeeze[2] != 0
    axes = "xyz"[: 2 + is_solid]
    case = plate(
        mesh={"size": 0.5, "thickness": 1.0 if is_solid else None},
        model={"split": split, "irreversibility": "bounds"},
        support=[{"where": {axis: 0}, "fix": axis} for axis in axes],
        load=[
            {"where": {a: 1}, "displacement": {a: s}} for a, s in zip(axes, squeeze, strict=False)
        ],
        schedule={"loads": 0.3},
    )
    damage = solved(case)[1].z.subfunctions[1].dat.data_ro
    assert damage.min() > 0.01 if is_damaged else damage.max() < 1e-9


@pytest.mark.parametrize(
    "mesh, model, modulus",
    [
        ({}, {"plane": "stress"}, 1.0),
        ({"cells": "quadrilateral"}, {}, 1 / 0.91),
        ({}, {"degree": 2, "phase_degree": 2, "split": "none"}, 1 / 0.91),
        ({"size": 0.5, "thickness": 1.0}, {"degree": 2, "split": "none"}, 1.0),
        (
            {"size": 0.5, "thickness": 1.0},
            {"degree": 2, "crack": "AT1", "irreversibility": "bounds", "split": "none"},
            1.0,
        ),
        ({"size": 0.5, "thickness": 1.0, "cells": "quadrilateral"}, {"split": "none"}, 1.0),
    ],
)
def test_elastic_modulus_on_each_kind_of_cell(mesh, model, modulus):
    axes = "xyz" if "thickness" in mesh else "xy"
    case = plate(mesh=mesh, model=model, support=[{"where": {a: 0}, "fix": a} for a in axes])
    assert solved(case)[0][0]["reaction"] == pytest.approx(1e-4 * modulus, rel=1e-6)


def test_own_split_and_crack_function_need_no_registration():
    def shear_only(strain, lame_lambda, mu):
        return mu * ufl.inner(strain, strain), lame_lambda / 2 * ufl.tr(strain) ** 2

    quartic = CrackFunction(lambda c: c**4, 4 / 3, lambda c, material: 1 - c)
    mesh = fd.UnitSquareMesh(1, 1)
    z = fields(mesh)
    z.subfunctions[0].interpolate(fd.SpatialCoordinate(mesh))
    z.subfunctions[1].assign(0.5)
    model = FractureModel(Material(3, 2, 4, 0.25), quartic, shear_only, residual_stiffness=0.2)
    assert fd.assemble(model.energy(*fd.split(z))) == pytest.approx(0.6 * 4 + 6 + 3 / 16 / 0.25)


@pytest.mark.parametrize("is_corrected", [False, True])
def test_crack_that_surfs_dissipates_the_effective_toughness(is_corrected):
    cell, length = 0.025, 0.06
    mesh = fd.RectangleMesh(80, 33, 2, 0.4125, originY=-0.4125, quadrilateral=True)
    z = fields(mesh)
    x, y = fd.SpatialCoordinate(mesh)
    z.subfunctions[1].interpolate(fd.conditional(fd.And(x < 0.31, abs(y) < 0.6 * cell), 1, 0))
    material = Material.from_young_poisson(1.0, 0.3, 1.0, length)
    model = FractureModel(
        material, AT1, no_split, residual_stiffness=1e-8, corrected_for_cell_size=is_corrected
    )
    toughness = float(model.effective_toughness(cell))
    assert toughness == pytest.approx(1 if is_corrected else 1 + 3 * cell / (8 * length))

    tip = fd.Constant(0.0)
    radius, angle = fd.sqrt((x - tip) ** 2 + y**2), fd.atan2(y, x - tip)
    amplitude = math.sqrt(toughness / 0.91) * 1.3 * fd.sqrt(radius / (2 * math.pi))
    mode_one = (
        amplitude * (1.8 - fd.cos(angle)) * fd.as_vector([fd.cos(angle / 2), fd.sin(angle / 2)])
    )
    bounds = Bounds(model, z)
    problem = bounds.problem([fd.DirichletBC(z.function_space().sub(0), mode_one, "on_boundary")])
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=preset("fast"))
    positions, energies = np.arange(0.3, 1.41, 0.05), []
    for position in positions:
        tip.assign(position)
        solver.solve(bounds=bounds.bounds)
        bounds.advance()
        energies.append(fd.assemble(model.fracture_energy(fd.split(z)[1])))
    slope = np.polyfit(positions[8:], energies[8:], 1)[0]
    print(f"dissipation per length / effective toughness = {slope / toughness:.4f}")
    # Linear cells resolve the narrowed profile, which is steepest at the crack, less well.
    assert slope == pytest.approx(toughness, rel=0.006 if is_corrected else 0.002)


def test_correction_for_the_cell_size_restores_the_toughness():
    model = FractureModel(Material(1, 1, 3.0, 0.1), AT1, corrected_for_cell_size=0.05)
    assert float(model.effective_toughness(0.05)) == pytest.approx(3.0)


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: Material.from_young_poisson(1, 0.5, 1, 1), "poisson_ratio.*below 0.5"),
        (lambda: Material.from_young_poisson(-1, 0.3, 1, 1), "young_modulus must be above 0"),
        (lambda: Material(1, 1, math.nan, 1), "toughness.*nan"),
        (lambda: Material(1, 1, 1, math.inf), "length_scale.*finite"),
        (lambda: Material(-1, 1, 1, 1), "bulk modulus"),
        (lambda: FractureModel(Material(1, 1, 1, 1), pf_czm()), "tensile_strength"),
        (lambda: FractureModel(Material(1, 1, 1, 9, 1), pf_czm()), "Irwin's length"),
        (lambda: FractureModel(Material(1, 1, 1, 1), residual_stiffness=-1), "residual_stiffness"),
        (lambda: pf_czm("linaer"), "Did you mean 'linear'"),
    ],
)
def test_impossible_constant(make, cause):
    with refused(cause):
        make()


@pytest.mark.parallel(2)
def test_field_that_is_bad_on_one_rank_is_refused_on_all():
    x, _ = fd.SpatialCoordinate(fd.UnitSquareMesh(8, 1))
    with refused("toughness must be above 0"):
        Material(1, 1, x - 0.1, 1)
