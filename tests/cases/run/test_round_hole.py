"""An adaptive plate with a round hole, against Kirsch's stress and a mesh that was made fine."""

from types import SimpleNamespace

import firedrake as fd
import meshio
import numpy as np
import pytest
from problems import column, default_plate, plate

from firedrake_pfspin import AdaptiveSolver, fracture, preset
from firedrake_pfspin.cases import run_case
from firedrake_pfspin.cases.results.folder import frame_files
from firedrake_pfspin.cases.run.interruption import Interrupted
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.distribution import distribute

#: The hole has the radius 1. The strength is 3, so damage starts under a stress of about 1.
WIDTH, HEIGHT, LENGTH = 20, 30, 0.08
TOUGHNESS = 8 * LENGTH * 3**2 / 3


def holed_plate(loads, steps, **mesh):
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * (WIDTH, HEIGHT) / 2
    return default_plate(
        mesh={"outline": corners.tolist(), "holes": [{"centre": [0, 0], "radius": 1}], "size": 8}
        | mesh,
        material={"length_scale": LENGTH, "toughness": TOUGHNESS},
        model={"crack": "AT1", "split": "none", "irreversibility": "bounds", "plane": "stress"},
        support=[
            {"where": {"y": -HEIGHT / 2}, "fix": "y"},
            {"where": {"x": -WIDTH / 2, "y": -HEIGHT / 2}},
        ],
        load=[{"where": {"y": HEIGHT / 2}, "traction": {"y": 1}}],
        # These stop the cracks, once they have run for 10 length scales.
        intact={"region": [{"x": [-WIDTH, -1.8]}, {"x": [1.8, WIDTH]}]},
        schedule={"loads": loads, "steps": steps},
        solver={"options": {"snes_atol": 1e-8, "snes_rtol": 1e-7}},
    )


def last_frame(folder):
    return meshio.read([*frame_files(folder).values()][-1])


def kirsch(x, y):
    """The largest principal stress, under a unit stress along y."""
    a, turn = 1 / (x**2 + y**2), 2 * np.arctan2(x, y)
    radial = (1 - a) / 2 + (1 - 4 * a + 3 * a**2) / 2 * np.cos(turn)
    hoop = (1 + a) / 2 - (1 + 3 * a**2) / 2 * np.cos(turn)
    shear = (1 + 2 * a - 3 * a**2) / 2 * np.sin(turn)
    return (radial + hoop) / 2 + np.hypot((radial - hoop) / 2, shear)


@pytest.mark.slow
def test_kirschs_stress_from_a_coarse_mesh(tmp_path):
    run_case(holed_plate(0.9, 2, adapt=True), tmp_path, quiet=True)
    frame = last_frame(tmp_path)
    stresses = frame.cell_data["largest_principal_stress"][0].ravel() / 0.9
    x, y, _ = frame.points[frame.cells[0].data].mean(axis=1).T
    is_near = np.hypot(abs(x) - 1, y) < 3 * LENGTH
    gaps = stresses.max() / 3 - 1, np.mean(stresses[is_near] / kirsch(x, y)[is_near]) - 1
    print("Kirsch: at the peak {:+.2%}, within 3 l {:+.2%}".format(*gaps))
    assert np.abs(gaps).max() < 0.03
    assert np.linalg.norm(frame.points, axis=1).min() == pytest.approx(1, abs=1e-6)


@pytest.mark.slow
def test_crack_starts_at_the_load_of_a_fine_mesh(tmp_path, capsys):
    zones = [{"points": [[0, 0]], "margin": 2.5 / LENGTH}]
    loads = []
    for name, mesh in (("adaptive", {"adapt": True}), ("fine", {"refine": zones, "size": 0.25})):
        case = holed_plate([0.9, 1.0, 1.25], [2, 2, 50], **mesh)
        rows = run_case(case, tmp_path / name, quiet=True)
        is_cracked = column(rows, "fracture_energy") > 5 * LENGTH * TOUGHNESS
        # Row 4 is the first of the small steps, so the crack starts within them.
        assert is_cracked[-1] and not is_cracked[4]
        loads.append(rows[is_cracked.argmax()]["load"])
        print(name, rows[-1]["unknowns"], "unknowns: the crack starts at", loads[-1])
    assert loads[0] == pytest.approx(loads[1], rel=0.02)
    assert "torn out" not in capsys.readouterr().err


def test_case_keeps_its_hole_round_also_when_it_is_resumed(tmp_path):
    hole = {"holes": [{"centre": [0.5, 0.5], "radius": 0.2}], "adapt": True}
    case = plate(mesh=hole, material={"length_scale": 0.02}, schedule={"loads": 2, "steps": 2})
    with pytest.raises(Interrupted):
        run_case(case, tmp_path, time_limit=0, quiet=True)
    run_case(case, tmp_path, resume=True, quiet=True)
    radii = np.linalg.norm(last_frame(tmp_path).points[:, :2] - 0.5, axis=1)
    assert radii.min() == pytest.approx(0.2, rel=1e-6) and (radii < 0.2001).sum() > 50


def kirschs_displacement(x, y):
    """For a unit modulus, and no contraction."""
    a, cos, sin = 1 / (x**2 + y**2), (y**2 - x**2) / (x**2 + y**2), 2 * x * y / (x**2 + y**2)
    radial, around = (1 + a + (1 + 4 * a - a**2) * cos) / 2, -(1 + 2 * a + a**2) * sin / 2
    return fd.as_vector([radial * x + around * y, radial * y - around * x])


def octagonal_ring():
    """From the hole, which has the marker 1, to a circle of the radius 4."""
    turns, radii = np.arange(8) * np.pi / 4, 2.0 ** np.arange(3)
    points = np.reshape(
        radii[:, None, None] * np.column_stack([np.cos(turns), np.sin(turns)]), (-1, 2)
    )
    here = np.arange(16)
    beside = here - here % 8 + (here + 1) % 8
    cells = np.vstack(
        [np.column_stack(c) for c in ((here, here + 8, beside), (beside, here + 8, beside + 8))]
    )
    rims = {1: [np.column_stack([here, beside])[:8]], 2: [np.column_stack([here, beside])[:8] + 16]}
    return distribute(MeshData(points, "triangle", cells), rims, {}, fd.COMM_WORLD)


@pytest.mark.parallel([1, 2])
def test_scripts_projection_makes_a_circle_of_an_octagon():
    material = fracture.Material.from_young_poisson(1, 0, TOUGHNESS, LENGTH)
    model, pull = (
        fracture.FractureModel(material, fracture.AT1, fracture.no_split),
        fd.Constant(0.0),
    )

    def build(mesh):
        Z = fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1)
        rule = fracture.Bounds(model, z := fd.Function(Z))
        bc = fd.DirichletBC(Z.sub(0), pull * kirschs_displacement(*fd.SpatialCoordinate(mesh)), 2)
        solver = fd.NonlinearVariationalSolver(rule.problem([bc]), solver_parameters=preset("fast"))
        return SimpleNamespace(solver=solver, bounds=rule.bounds, u=z.subfunctions[0])

    def onto_circle(points):
        return points / np.linalg.norm(points, axis=1, keepdims=True)

    adaptive = AdaptiveSolver(build, octagonal_ring(), LENGTH, projection={1: onto_circle})
    for value in (0.45, 0.9):
        pull.assign(value)
        adaptive.solve()
    stress = fd.Function(fd.FunctionSpace(adaptive.mesh, "DG", 0)).interpolate(
        adaptive.setup.u[1].dx(1)
    )
    with stress.dat.vec_ro as values:
        print(f"octagon: {values.max()[1] / 2.7 - 1:+.2%}", stress.function_space().dim())
        assert values.max()[1] == pytest.approx(2.7, rel=0.03)
