"""The check that two runs agree can say no, for each of its reasons."""

import math

import pytest

from firedrake_pfspin import preset
from firedrake_pfspin.cases.results.measuring import agreement, residual_tolerances


def run(peak=-2.0, elastic=1.0, fracture=1.0, residual=1e-8):
    row = {"elastic_energy": elastic, "fracture_energy": fracture, "initial_residual": 1.0}
    return [
        row | {"reaction": peak, "residual": residual, "fracture_energy": 0.0},
        row | {"reaction": -0.1, "residual": 0.0},
    ]


@pytest.mark.parametrize(
    "changes, verdict",
    [
        ({}, "yes (peak +0.00%, energy +0.00%)"),
        ({"peak": -2.018, "elastic": 0.93, "residual": 9e-7}, "yes (peak +0.90%, energy -3.50%)"),
        ({"peak": -2.022}, "NO (peak +1.10%, energy +0.00%)"),
        ({"peak": -1.978}, "NO (peak -1.10%, energy +0.00%)"),
        ({"elastic": 1.09}, "NO (peak +0.00%, energy +4.50%)"),
        ({"fracture": 0.91}, "NO (peak +0.00%, energy -4.50%)"),
        ({"residual": 2e-6}, "NO (peak +0.00%, energy +0.00%, 1 steps above tolerance)"),
        ({"residual": math.nan}, "NO (peak +0.00%, energy +0.00%, 1 steps above tolerance)"),
    ],
)
def test_verdict(changes, verdict):
    result = agreement(run(**changes), run())
    assert str(result) == verdict and bool(result) == verdict.startswith("yes")


def test_only_a_solver_with_an_absolute_tolerance_is_held_to_it():
    loose = run(residual=1.0)
    assert agreement(loose, run(), *residual_tolerances(preset("fast")))
    assert not agreement(loose, run(), *residual_tolerances(preset("am_st")))
