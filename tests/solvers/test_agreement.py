"""The methods on a brutal crack."""

import firedrake as fd
import numpy as np
import pytest
from problems import column, solved, stepper_for, tiny_tension

from firedrake_pfspin.cases.results import measuring


def test_all_methods_agree_on_a_brutal_crack():
    case = tiny_tension()
    reference, _ = solved(case, "am_nd")
    for name in (
        "am_nk",
        "am_ink",
        "am_anderson",
        "aspin",
        "mspin",
        "aspin_direct",
        "fast",
        "fast_amg",
    ):
        rows, _ = solved(case, name)
        assert measuring.agreement(rows, reference), name
    assert reference[-1]["reaction"] < 0.1 * measuring.peak_force(reference)


def test_the_papers_fallback_chain_gets_through_a_brutal_crack():
    """It ends in another local minimum, so only the peak is compared."""
    rows, _ = solved(tiny_tension(), "mspin_direct", snes_spin_fallback="newton", snes_max_it=8000)
    agreement = measuring.agreement(rows, solved(tiny_tension())[0])
    assert abs(agreement.peak_gap) < 1e-3 and not agreement.unconverged_steps
    assert rows[-1]["reaction"] < 0.1 * measuring.peak_force(rows)


def test_am_stops_as_soon_as_the_coupled_residual_is_small(capfd):
    rows, _ = solved(tiny_tension(), "am_nd", fieldsplit_snes_converged_reason=None)
    printed = capfd.readouterr().out
    assert 0 < printed.count("fieldsplit_1_ solve") < printed.count("fieldsplit_0_ solve")
    assert column(rows, "residual").max() < 1e-6


def test_anderson_acceleration_does_not_hold_a_brutal_crack_back():
    plain, mixed = (solved(tiny_tension(), name)[0] for name in ("am_nd", "am_anderson"))
    assert measuring.total(mixed, "iterations") < measuring.total(plain, "iterations")


def test_newton_gets_through_a_brutal_crack_without_cutting_a_step():
    case = tiny_tension().updated({"schedule": {"max_cuts": 0}})
    assert measuring.agreement(solved(case, "newton")[0], solved(case, "am_nd")[0])


def test_history_field_gives_the_same_peak_with_every_method():
    peak = measuring.peak_force(solved(tiny_tension())[0])
    for name in ("am_nd", "mspin_direct", "fast"):
        rows, _ = solved(tiny_tension(model={"irreversibility": "history"}), name)
        assert measuring.peak_force(rows) == pytest.approx(peak, rel=0.01)
        assert rows[-1]["reaction"] < 0.1 * peak


@pytest.mark.parallel(3)
def test_ranks_agree():
    case = tiny_tension()
    reference, _ = solved(case, comm=fd.COMM_SELF)
    # Multigrid sends many messages, and each is slow with more ranks than cores.
    for name in ("mspin", "fast", "fast_amg") if fd.COMM_WORLD.size == 2 else ("fast",):
        assert measuring.agreement(solved(case, name)[0], reference), name


@pytest.mark.parametrize("name", ["fast", "mspin_direct", "am_nd"])
def test_energy_never_rises(name):
    stepper = stepper_for(tiny_tension(), name)
    for _ in stepper.steps():
        energies = np.array([energy for _, _, energy in stepper.trace])
        assert (np.diff(energies) <= 1e-12 * energies[1:]).all()


def test_fast_takes_the_same_path_in_other_units():
    case, metre, pascal = tiny_tension(), 1e-3, 1e9
    table = case.to_dict()
    scaled = case.updated(
        {
            "mesh": {
                "outline": (metre * np.array(table["mesh"]["outline"])).tolist(),
                "size": 0.2 * metre,
                "refine": {"points": (metre * np.array([[0.5, 0.5], [1, 0.5]])).tolist()},
            },
            "material": {
                "lame_lambda": 121.15 * pascal,
                "shear_modulus": 80.77 * pascal,
                "toughness": 2.7e-3 * pascal * metre,
                "length_scale": 0.08 * metre,
            },
            "load": {"where": {"y": metre}},
            "schedule": {"loads": 0.0084 * metre},
        }
    )
    rows, other = solved(case)[0], solved(scaled)[0]
    assert measuring.peak_force(other) == pytest.approx(
        measuring.peak_force(rows) * pascal * metre, rel=0.01
    )
    assert measuring.total(other, "iterations") < 1.3 * measuring.total(rows, "iterations")
