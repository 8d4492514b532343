"""An adaptive plate with a round hole, against Kirsch's stress and a mesh that was made fine."""

from types import SimpleNamespace

import firedrake as fd
import meshio
import numpy as np
import pytest
from problems import column, plate

from firedrake_pfspin import AdaptiveSolver, fracture, preset
from firedrake_pfspin.cases import run_case
from firedrake_pfspin.meshes.data import MeshData
from firedrake_pfspin.meshes.distribution import distribute
from firedrake_pfspin.results.folder import frame_files

#: The hole has the radius 1. The strength is 3, so damage starts under the stress 1.
WIDTH, LENGTH = 60, 0.02
TOUGHNESS = 8 * LENGTH * 3**2 / 3


def holed_plate(loads, steps, **mesh):
    corners = WIDTH / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    return plate(
        mesh={"outline": corners.tolist(), "holes": [{"centre": [0, 0], "radius": 1}], "size": 8}
        | mesh,
        material={"length_scale": LENGTH, "toughness": TOUGHNESS},
        model={"crack": "AT1", "split": "none", "irreversibility": "bounds", "plane": "stress"},
        support=[
            {"where": {"y": -WIDTH / 2}, "fix": "y"},
            {"where": {"x": -WIDTH / 2, "y": -WIDTH / 2}},
        ],
        load=[{"where": {"y": WIDTH / 2}, "traction": {"y": 1}}],
        # These stop the cracks, once they have run for 15 length scales.
        intact={"region": [{"x": [-WIDTH, -1.3]}, {"x": [1.3, WIDTH]}]},
        schedule={"loads": loads, "steps": steps},
        solver={"options": {"snes_atol": 1e-8, "snes_rtol": 1e-7}},
    )


def last_frame(folder):
    return meshio.read([*frame_files(folder).values()][-1])


@pytest.mark.parallel([1, 2])
def test_kirschs_stress_from_a_coarse_mesh(tmp_path):
    folder = fd.COMM_WORLD.bcast(tmp_path)
    run_case(holed_plate(0.9, 2, adapt=True), folder, quiet=True)
    frame = last_frame(folder)
    peak = frame.cell_data["largest_principal_stress"][0].max() / 0.9
    print(f"Kirsch: {peak / 3 - 1:+.2%}")
    assert peak == pytest.approx(3, rel=0.03)
    assert np.linalg.norm(frame.points, axis=1).min() == pytest.approx(1, abs=1e-6)


@pytest.mark.slow
def test_crack_starts_at_the_load_of_a_fine_mesh(tmp_path):
    zones = [{"points": [[x, 0], [1.3 * x, 0]], "margin": 25} for x in (-1, 1)]
    ring = [[np.cos(turn), np.sin(turn)] for turn in np.linspace(0, 2 * np.pi, 30)[:-1]]
    zones += [{"points": ring, "margin": 50, "resolution": 0.4}]
    loads = []
    for name, mesh in (("adaptive", {"adapt": True}), ("fine", {"refine": zones, "size": 1})):
        rows = run_case(
            holed_plate([0.9, 1.05, 1.35], [2, 3, 150], **mesh), tmp_path / name, quiet=True
        )
        is_cracked = column(rows, "fracture_energy") > 5 * LENGTH * TOUGHNESS
        assert is_cracked[-1] and not is_cracked[5]
        loads.append(rows[is_cracked.argmax()]["load"])
        print(name, rows[-1]["unknowns"], "unknowns: the crack starts at", loads[-1])
    assert loads[0] == pytest.approx(loads[1], rel=0.02)


def octagonal_ring():
    """From the hole, which has the marker 1, to a circle far away."""
    turns, radii = np.arange(8) * np.pi / 4, 2.0 ** np.arange(7)
    points = np.reshape(
        radii[:, None, None] * np.column_stack([np.cos(turns), np.sin(turns)]), (-1, 2)
    )
    here = np.arange(48)
    beside = here - here % 8 + (here + 1) % 8
    cells = np.vstack(
        [np.column_stack(c) for c in ((here, here + 8, beside), (beside, here + 8, beside + 8))]
    )
    rims = {1: [np.column_stack([here, beside])[:8]], 2: [np.column_stack([here, beside])[:8] + 48]}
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
        bc = fd.DirichletBC(Z.sub(0), fd.as_vector([0, pull * fd.SpatialCoordinate(mesh)[1]]), 2)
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
