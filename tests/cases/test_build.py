"""From the keys of a case to the problem on a mesh."""

import firedrake as fd
import meshio
import numpy as np
import pytest
from problems import column, plate, solved

from firedrake_pfspin import preset
from firedrake_pfspin._backend.collective import on_root
from firedrake_pfspin.cases.results.folder import frame_files
from firedrake_pfspin.cases.run.recording import Recorder
from firedrake_pfspin.cases.run.stepper import LoadStepper
from firedrake_pfspin.cases.specimen.build import prepare
from firedrake_pfspin.cases.specimen.selections import lay_out

SOFT = {"poisson_ratio": 0, "toughness": 1e6}


def test_constant_displacement_and_traction_do_not_grow_with_the_load():
    pull = {"where": {"y": 1}, "displacement": {"y": 1}}
    schedule = {"loads": 2e-4, "steps": 2}
    for kind in ("displacement", "traction"):
        aside = {"where": {"x": 1}, kind: {"x": 3e-4}, "constant": True}
        rows, _ = solved(plate(material=SOFT, load=[pull, aside], schedule=schedule))
        # With E = 1 and ν = 0, each direction stores half of its squared strain.
        assert column(rows, "elastic_energy") == pytest.approx([5e-8, 6.5e-8], rel=1e-6)
        assert column(rows, "reaction") == pytest.approx([1e-4, 2e-4], rel=1e-6)


def test_correct_toughness_leaves_the_strength_alone():
    model = {"crack": "AT1", "irreversibility": "bounds", "split": "none"}
    case = plate(material={"poisson_ratio": 0}, model=model, schedule={"loads": 0.7})
    for is_corrected in (False, True):
        corrected = case.updated({"model": {"correct_toughness": is_corrected}})
        damage = solved(corrected)[1].z.subfunctions[1].dat.data_ro
        assert damage == pytest.approx(1 - 3 / 8 / 0.7**2, rel=1e-6)


@pytest.mark.parallel([1, 2])
def test_run_goes_on_with_its_problem_built_again_on_a_finer_mesh(tmp_path):
    comm = fd.COMM_WORLD
    case = plate(material={"poisson_ratio": 0}, schedule={"loads": 0.4, "steps": 2})
    blueprint, mesh = prepare(case, on_root(comm, lambda: lay_out(case)), comm)
    coarse, fine = fd.MeshHierarchy(mesh, 1)
    stepper = LoadStepper(blueprint.on(coarse), case.schedule, preset("fast"))
    recorder = Recorder(tmp_path, stepper, {}, frames=2, resume=False)
    for row in stepper.steps():
        recorder.record_step()
        if row["step"] == 1:
            stepper.continue_on(blueprint.on(fine))
    strain = column(stepper.progress.rows, "load")
    expected = strain / (1 + strain**2) ** 2
    np.testing.assert_allclose(column(stepper.progress.rows, "reaction"), expected, rtol=1e-6)
    first, second = comm.bcast(
        on_root(
            comm, lambda: [len(meshio.read(f).cells[0]) for f in frame_files(tmp_path).values()]
        )
    )
    assert second == 4 * first
