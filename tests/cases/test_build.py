"""From the keys of a case to the problem on a mesh."""

import pytest
from problems import column, plate, solved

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
