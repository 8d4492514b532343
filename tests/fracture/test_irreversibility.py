"""The rules of irreversibility on a real crack."""

import pytest
from problems import built_in, solved

from firedrake_pfspin.cases.results import measuring


def test_penalty_keeps_the_phase_field_at_or_below_one():
    damage = solved(built_in("shear", 0.04, 12))[1].z.subfunctions[1].dat.data_ro
    assert 0.999 < damage.max() < 1.0002


def test_at1_has_one_peak_and_one_crack_energy_with_every_rule():
    bounds, *others = (
        solved(
            built_in(
                "tension",
                0.04,
                13,
                model={"crack": "AT1", "irreversibility": rule},
                schedule={"loads": 0.0078},
            )
        )[0]
        for rule in ("bounds", "penalty", "history")
    )
    for rows in others:
        assert measuring.peak_force(rows) == pytest.approx(measuring.peak_force(bounds), rel=2e-3)
        assert rows[-1]["fracture_energy"] == pytest.approx(bounds[-1]["fracture_energy"], rel=0.03)
