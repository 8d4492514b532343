"""What a run and a check say and draw."""

from problems import built_in, plate

from firedrake_pfspin.cases import run_case
from firedrake_pfspin.cases.results.storage import write_table
from firedrake_pfspin.cases.run.check import draw_supports
from firedrake_pfspin.cases.run.steppers import preset_for
from firedrake_pfspin.cases.specimen.selections import lay_out


def test_coarse_mesh_at_the_crack_gets_a_warning(tmp_path, capsys):
    case = built_in("tension", 0.04, 4, mesh={"size": 0.1, "refine": []}, schedule={"loads": 0.012})
    run_case(case.updated({"output": {"figures": False}}), tmp_path)
    assert capsys.readouterr().err.count("too coarse where the crack grows") == 1


def test_default_preset_follows_the_size_and_the_ranks():
    assert {preset_for(400_000, 2, 4), preset_for(11_000, 3, 1)} == {"fast"}
    larger = (1_600_000, 2, 1), (50_000, 3, 1), (400_000, 2, 8)
    assert {preset_for(*problem) for problem in larger} == {"fast_amg"}


def test_names_stay_text(tmp_path):
    name = r"=1+$\frac$ <b>&"
    case = plate(name=name)
    draw_supports(case, lay_out(case), tmp_path / "supports.svg")
    assert r"$\frac$ &lt;b&gt;&amp;" in (tmp_path / "supports.svg").read_text()
    write_table(tmp_path / "table.csv", ["name"], [[name]])
    assert (tmp_path / "table.csv").read_text().split("\n")[1] == f"'{name}"


def test_long_step_says_how_far_it_is(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr("firedrake_pfspin.cases.run.display.INTERVAL", 0)
    monkeypatch.setattr("firedrake_pfspin._backend.progress.INTERVAL", 0.001)
    run_case(plate(schedule={"loads": 1, "steps": 3}), tmp_path)
    assert "Solving: step 3, iteration" in capfd.readouterr().err
