"""Round parts, and the thickness of a plate."""

import math

import firedrake as fd
import numpy as np
import pytest
from problems import column, plate, refused, solved, stepper_for

from firedrake_pfspin import fracture
from firedrake_pfspin.cases import Case, run_case

ROUND = {"plane": "axisymmetric"}


@pytest.mark.parallel([1, 2])
def test_thick_sphere_under_a_pressure():
    angles = np.linspace(-math.pi / 2, math.pi / 2, 101)
    arc = np.column_stack([np.cos(angles).round(14), np.sin(angles)])
    case = plate(
        mesh={"outline": np.vstack([2 * arc, arc[::-1]]).tolist(), "size": 0.1},
        model=ROUND | {"split": "none", "degree": 2},
        support=[{"where": {"x": 2, "y": 0}, "fix": "y"}],
        load=[{"where": [*range(102, 202)], "pressure": 1}],
        probe=[
            {"name": "equator", "at": [1, 0], "displacement": "x"},
            {"name": "pole", "at": [0, 1], "displacement": "y"},
        ],
    )
    (row,), _ = solved(case)
    expected = 1e-4 * (0.4 + 1.3 * 8 / 2) / 7
    print(f"gaps {row['equator'] / expected - 1:.3%} and {row['pole'] / expected - 1:.3%}")
    assert [row["equator"], row["pole"]] == pytest.approx([expected] * 2, rel=0.005)
    assert row["reaction"] == pytest.approx(4e-4 * math.pi, rel=1e-3)
    assert row["work"] == pytest.approx(row["elastic_energy"])


@pytest.mark.parametrize("split", ["none", "spectral", "volumetric_deviatoric", "star_convex"])
def test_section_has_the_energy_and_the_stress_of_the_solid(split):
    """In even strains of every sign, in a ring and in a cube."""
    function = getattr(fracture, {"none": "no_split"}.get(split, split))
    parts = (
        fracture.Material(1.5, 1, 1, 1),
        fracture.AT2,
        function() if "star" in split else function,
    )
    ring = fracture.FractureModel(*parts, axisymmetric=True)
    solid, strain = fracture.FractureModel(*parts), fd.Constant(np.zeros((3, 3)))
    section, cube = fd.RectangleMesh(2, 2, 3, 1, originX=1), fd.UnitCubeMesh(1, 1, 1)

    def in_the_mean(model, mesh, size):
        gradient = fd.as_matrix([[strain[i, j] for j in range(size)] for i in range(size)])
        u = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1))
        u.interpolate(gradient * fd.SpatialCoordinate(mesh))
        c = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).assign(0.4)
        stress = fd.Function(fd.TensorFunctionSpace(mesh, "DG", 0, shape=(3, 3)))
        stress.interpolate(model.stress(u, c))
        volume = 8 * math.pi if size == 2 else 1
        return [fd.assemble(model.energy(u, c)) / volume, *stress.dat.data_ro[0].ravel()]

    for radial, axial, shear in [(1, 2, 1), (1, -3, 1), (-1, 3, 2), (-1, -1, 0.5), (-2, 1, 0)]:
        strain.assign([[radial, 0, 0], [shear, axial, 0], [0, 0, radial]])
        assert in_the_mean(ring, section, 2) == pytest.approx(in_the_mean(solid, cube, 3), abs=1e-9)


LOADS = {
    "displacement": ({"where": {"y": 1}, "displacement": {"y": 1}}, math.pi),
    "traction": ({"where": {"y": 1}, "traction": {"y": 1}}, math.pi),
    "pressure": ({"where": {"y": 1}, "pressure": -1}, math.pi),
    "force": ({"where": {"y": 1}, "force": {"y": 2}}, 2),
    "platen": ({"where": {"y": 1}, "force": {"y": 2}, "rigid": True}, 2),
    "body_force": ({"body_force": {"y": 1}}, math.pi),
}


@pytest.mark.parametrize("kind", LOADS)
def test_rod_carries_the_force_of_the_whole_ring(kind):
    load, force = LOADS[kind]
    probes = [
        {"name": "base", "where": {"y": 0}, "reaction": "y"},
        {"name": "narrowing", "at": [1, 0.5], "displacement": "x"},
    ]
    case = plate(model=ROUND, support=[{"where": {"y": 0}, "fix": "y"}], load=[load], probe=probes)
    (row,), _ = solved(case)
    assert row["base"] == pytest.approx(-1e-4 * force, rel=1e-6)
    assert row["work"] == pytest.approx(row["elastic_energy"], rel=1e-6)
    if kind != "body_force":
        assert row["narrowing"] == pytest.approx(-0.3e-4 * force / math.pi, rel=1e-6)


@pytest.mark.parametrize("irreversibility", ["penalty", "history"])
def test_thickness_multiplies_forces_and_energies(irreversibility):
    case = plate(
        model={"irreversibility": irreversibility},
        load=[{"where": {"y": 1}, "displacement": {"y": 1}}, {"where": 2, "traction": {"x": 0.1}}],
        schedule={"loads": 0.4, "steps": 2},
    )
    thin, thick = (solved(case.updated({"model": {"plate_thickness": t}}))[0] for t in (None, 7))
    for name in ("reaction", "elastic_energy", "fracture_energy", "work"):
        assert column(thick, name) == pytest.approx(7 * column(thin, name), rel=1e-6)


def test_struck_rod_reacts_with_its_impedance(tmp_path):
    case = plate(
        mesh={"outline": [[0, 0], [0.1, 0], [0.1, 1], [0, 1]], "size": 0.02},
        material={"poisson_ratio": 0, "density": 4},
        model=ROUND | {"split": "none"},
        support=[],
        load={"displacement": None, "velocity": {"y": -1e-3}, "amplitude": [[0, 0], [0.4, 1]]},
        dynamics={},
        schedule={"loads": 1.6, "steps": 4},
    )
    forces = column(run_case(case, tmp_path, quiet=True), "reaction")
    assert forces[1:] == pytest.approx(2e-3 * math.pi * 0.1**2, rel=0.02)


def test_penny_breaks_at_sneddons_stress():
    critical = math.sqrt(math.pi * 1e3 / (1 - 0.25**2) / 4)
    lift = 16 * critical / 1e3
    case = Case.from_dict(
        {
            "mesh": {
                "outline": [[0, -8], [8, -8], [8, 8], [0, 8]],
                "size": 0.5,
                "refine": {"points": [[0, 0], [1.3, 0]], "margin": 5, "structured": True},
            },
            "material": {
                "young_modulus": 1e3,
                "poisson_ratio": 0.25,
                "toughness": 1,
                "length_scale": 0.02,
            },
            "model": ROUND
            | {"crack": "AT1", "split": "none", "irreversibility": "bounds"}
            | {"correct_toughness": True},
            "initial_crack": {"points": [[0, 0], [1, 0]]},
            "support": {"where": {"y": -8}, "fix": "y"},
            "load": {"where": {"y": 8}, "displacement": {"y": 1}},
            "probe": {"name": "J", "j_integral": "x", "at": [1, 0], "radius": 0.8},
            "schedule": {"loads": [0.5 * lift, 0.9 * lift, 1.05 * lift], "steps": [1, 1, 30]},
        }
    )
    rows = []
    for row in stepper_for(case).steps():
        if rows and row["fracture_energy"] > 1.3 * rows[0]["fracture_energy"]:
            break
        rows.append(row)
    share, rate = rows[-1]["reaction"] / (64 * math.pi * critical), rows[-1]["J"] / (2 * math.pi)
    print(f"critical stress / closed form = {share:.4f}, with J / G_c = {rate:.4f}")
    assert share == pytest.approx(1, rel=0.05) and len(rows) < 32
    assert rate == pytest.approx(1, rel=0.1)


BAD = {
    "cannot be negative.*x = -0.5": {"mesh": {"outline": [[-0.5, 0], [1, 0], [1, 1], [0, 1]]}},
    "no plate_thickness": {"model": {"plate_thickness": 2}},
    "needs a 2D mesh": {"mesh": {"thickness": 1}},
    "takes no pin": {"support": {"pin": True}},
    "free to move in y": {"support": [], "load": [LOADS["traction"][0]]},
    "another x displacement": {"load": {"displacement": {"x": 1}}},
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_round_part_is_refused(cause):
    with refused(cause):
        solved(plate(model=ROUND).updated(BAD[cause]))


def test_script_with_a_negative_radius_is_refused():
    c = fd.Function(fd.FunctionSpace(fd.RectangleMesh(2, 2, 1, 1, originX=-1), "CG", 1))
    with refused("cannot be negative"):
        fracture.FractureModel(fracture.Material(1, 1, 1, 1), axisymmetric=True).fracture_energy(c)


def test_abaqus_section_is_read_and_must_be_called_one(tmp_path):
    nodes = "".join(f"{n + 1}, {n % 2}, {n // 2}\n" for n in range(6))
    deck = f"*Node\n{nodes}*Element, type=CAX4R\n1, 1, 2, 4, 3\n2, 3, 4, 6, 5\n"
    (tmp_path / "bar.inp").write_text(deck)
    case = plate(
        mesh={"file": str(tmp_path / "bar.inp"), "outline": [], "size": None},
        load={"where": {"y": 2}},
    )
    with refused('axisymmetric elements. Set model.plane = "axisymmetric"'):
        solved(case)
    (row,), _ = solved(case.updated({"model": {"plane": "axisymmetric"}}))
    assert row["reaction"] == pytest.approx(math.pi * 1e-4 / 2, rel=1e-4)
