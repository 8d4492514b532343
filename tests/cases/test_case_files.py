import codecs
from dataclasses import replace

import pytest
from problems import ROOT, built_in, plate, refused

from firedrake_pfspin.cases import Case, load_case, run_case
from firedrake_pfspin.cases.run.check import check_model
from firedrake_pfspin.cases.schema.case_file import built_in_cases
from firedrake_pfspin.cases.specimen.selections import lay_out

EXAMPLE = (ROOT / "firedrake_pfspin/cli/specimen.toml").read_text() + "# béton\n"


def loaded(folder, data):
    (folder / "pièce 1.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_case(folder / "pièce 1.toml")


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + EXAMPLE.encode(),
        EXAMPLE.encode("utf-16"),
        EXAMPLE.encode("utf-16-be"),
        EXAMPLE.replace("\n", "\r\n").encode("cp1252"),
        EXAMPLE.replace("\n", "\r").encode(),
        EXAMPLE.upper().replace("SNES_RTOL", "snes_rtol").encode(),
    ],
    ids=["bom", "utf-16", "utf-16 without bom", "windows", "mac", "upper case"],
)
def test_case_file_as_people_save_it(data, tmp_path):
    assert loaded(tmp_path, data) == loaded(tmp_path, EXAMPLE)


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ("poisson_ratio = 0.3", "poisson_ratio = 0,3", "poisson_ratio = 0,3.*decimal comma"),
        ("poisson_ratio = 0.3", 'poisson_ratio = "0,3"', "decimal comma"),
        ("loads = [0.012]", "loads = [0,012]", "decimal comma"),
        ("loads = [0.012]", "loads = [1,2]", "decimal comma"),
        ("centre = [0.65, 0.6]", "centre = [0,65, 0,6]", "decimal comma"),
        ("toughness", "thoughness", r"material\[1\].*Did you mean 'toughness'"),
        ("[schedule]", "[shedule]", "Did you mean 'schedule'"),
        ('crack = "AT1"', 'crack = "AT3"', "Did you mean"),
        ('preset = "fast"', 'preset = "fats"', "Did you mean 'fast'"),
        ("young_modulus = 210.0", "young_modulus = nan", "finite number"),
        ("young_modulus = 210.0", "", "young_modulus and poisson_ratio"),
        ("steps = [24]", "steps = [2000000]", "at most 1,000,000"),
        ("steps = [24]", "steps = [2.5]", "whole number"),
        ('plane = "strain"', 'softening = "linear"', "no effect unless crack is 'PF-CZM'"),
        ("snes_rtol = 1e-6", 'snes = { python_type = "os.abort" }', "could run code"),
        ("snes_rtol = 1e-6", 'options_file = "more.txt"', "could run code"),
        ("snes_rtol = 1e-6", 'snes_monitor = "ascii:notes.txt"', "snes_monitor could name a file"),
        ("snes_rtol = 1e-6", 'snes_view = ":R&D.gz"', "snes_view could name a file"),
        ("snes_rtol = 1e-6", 'fieldsplit_0 = { ksp_converged_reason = "notes" }', "could name a"),
        ("snes_rtol = 1e-6", "ksp_monitor_true_residual = 1", "could name a file"),
        ("snes_rtol = 1e-6", 'mat_mumps_ooc_tmpdir = "notes"', "could name a file"),
        ("snes_rtol = 1e-6", '"snes_rtol 1 -ksp_type" = "cg"', "could name a file"),
        ("toughness = 2.7e-3", "fracture_toughness = 1.2", r"G_c = K_Ic² \(1 - ν²\) / E"),
        ("[output]", "#" * 4_000_001, "at most 4,000,000 bytes"),
        ("frames = 50", "frames = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_case_file(old, new, cause, tmp_path):
    assert old in EXAMPLE
    with refused(cause):
        loaded(tmp_path, EXAMPLE.replace(old, new))


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"support": [{"where": {"y": 0}, "fix": "y"}]}, "free to move in x"),
        (
            {"support": [{"where": {"x": 0, "y": 0}}], "load": {"where": [{"x": 0}]}},
            "prescribes another y displacement",
        ),
        (
            {"support": [{"where": {"x": 0, "y": 0}}], "load": {"where": {"x": 0, "y": 1}}},
            "free to rotate",
        ),
        ({"load": {"where": {"y": 2}}}, r"load\[1\].*matches no vertex.*y from 0 to 1"),
        ({"load": {"where": ["top"]}}, "Unknown boundary 'top'"),
        ({"load": {"displacement": {"z": 1}}}, "mesh is 2D"),
        ({"load": [{"where": {"x": 1, "y": 1}, "traction": {"y": 1}}]}, "needs boundary facets"),
        ({"material": {"region": {"x": [0, 0.5]}}}, "cells have no material"),
        ({"material": {"poisson_ratio": 0.5}}, r"material\[1\]: poisson_ratio"),
        ({"model": {"crack": "PF-CZM"}}, "tensile_strength"),
        ({"model": {"plane": "stress"}, "mesh": {"thickness": 1}}, "needs a 2D mesh"),
        ({"initial_crack": {"points": [[2, 2], [3, 3]]}}, "cuts no cell"),
        ({"mesh": {"size": 1e-5}}, "limit is 20,000,000"),
        ({"mesh": {"size": 1e-300}}, "limit is 20,000,000"),
        ({"mesh": {"outline": [[0, 0], [1, 1], [1, 0], [0, 1]]}}, "crosses or touches itself"),
        ({"mesh": {"holes": {"centre": [1, 0.5], "radius": 0.1}}}, "not wholly inside"),
        ({"mesh": {"outline": [], "size": None, "file": "absent.msh"}}, "absent.msh: No such file"),
    ],
)
def test_case_that_cannot_run(changes, cause):
    with refused(cause):
        case = plate(**changes)
        check_model(case)
        lay_out(case)


def test_too_small_a_length_scale_and_an_unknown_case():
    with refused("limit is 20,000,000"):
        lay_out(built_in("shear", 1e-6))
    with refused("Did you mean 'bending'"):
        load_case("bendng")


@pytest.mark.parametrize("name", built_in_cases())
def test_case_survives_its_dictionary(name):
    assert Case.from_dict(load_case(name).to_dict()) == load_case(name)


def test_polygon_cracks_break_their_cells():
    square = [[0.2, 0.2], [0.6, 0.2], [0.6, 0.6], [0.2, 0.6], [0.2, 0.2]]
    layout = lay_out(plate(mesh={"size": 0.03}, initial_crack={"points": square}))
    assert 0.16 < layout.regions["initial_crack", 0].mean() < 0.2

    flap = [[0, 0.5, 0], [0.5, 0.5, 0], [0.5, 0.5, 0.5], [0, 0.5, 0.5]]
    mesh = {"size": 0.1, "thickness": 1, "layers": 10}
    layout = lay_out(
        plate(mesh=mesh, support=[{"where": {"y": 0}}], initial_crack={"points": flap})
    )
    broken = layout.mesh.centroids[layout.regions["initial_crack", 0]]
    assert broken.max(axis=0) == pytest.approx([0.5, 0.55, 0.5], abs=0.06)
    assert broken.min(axis=0) == pytest.approx([0, 0.45, 0], abs=0.06)


def test_options_that_name_no_file_are_taken_and_write_none(tmp_path, monkeypatch):
    options = (
        'snes_view = "::ascii_info", fieldsplit_ksp_monitor_true_residual = true, '
        'snes_monitor = false, fieldsplit_0 = { ksp_type = "cg", pc_type = "hypre", '
        'pc_hypre_boomeramg_relax_type_all = "symmetric-SOR/Jacobi" }, snes_max_it = 20'
    )
    solver = loaded(tmp_path, EXAMPLE.replace("snes_rtol = 1e-6", options)).solver
    monkeypatch.chdir(tmp_path)
    run_case(replace(plate(), solver=solver), "out", quiet=True)
    assert {path.name for path in tmp_path.iterdir()} == {"pièce 1.toml", "out"}
