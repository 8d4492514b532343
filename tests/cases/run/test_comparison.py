"""Several presets on one case."""

import csv

from mpi4py import MPI
from problems import built_in

from firedrake_pfspin.cases.run.run import warm_up
from firedrake_pfspin.cases.studies.comparison import compare
from firedrake_pfspin.stepping.adaptive.adaptive_step import Adaptive


def test_comparison_goes_on_after_a_solver_fails(tmp_path, capsys):
    case = built_in("tension", 0.1, 7, mesh={"size": 0.2}, schedule={"max_cuts": 0})
    plain_newton = {"solver": {"options": {"snes_newton_shift": False}}}
    compare(case.updated(plain_newton), ["am_nd", "newton", "fast"], tmp_path)
    with (tmp_path / "comparison.csv").open() as file:
        am, newton, fast = csv.DictReader(file)
    assert "DIVERGED" in newton["status"] and not newton["agrees"]
    assert fast["agrees"].startswith("yes") and int(fast["iterations"]) < int(am["iterations"])
    assert (
        int(am["displacement_iterations"]) >= int(am["iterations"]) and float(am["memory_mb"]) >= 0
    )
    assert "c nonlinear" in capsys.readouterr().out and (tmp_path / "crack.png").exists()


def test_warming_up_refines_so_that_no_solver_is_charged_for_compiling_that(monkeypatch):
    case = built_in("tension", 0.1, 7, mesh={"size": 0.4, "adapt": True, "refine": []})
    refinements = []

    def refine(solver, demand, original=Adaptive._refine):
        refinements.append(original(solver, demand))
        return refinements[-1]

    monkeypatch.setattr(Adaptive, "_refine", refine)
    warm_up(case, MPI.COMM_WORLD)
    assert any(refinements)
