"""Every preset on scripts that are written as other people write them."""

import firedrake as fd
import numpy as np
import pytest
import user_scripts

from firedrake_pfspin import preset, preset_names

SCRIPTS = ["hybrid_with_history", "gradient_damage", "penalised_in_si"]


def check_presets(script, names):
    run = getattr(user_scripts, script)
    expected = run(None)
    rising = slice(expected.argmax() + 1)
    assert expected[-1] < 0.1 * expected.max()
    for name in names:
        forces = run(preset(name))
        np.testing.assert_allclose(forces[rising], expected[rising], rtol=2e-3, err_msg=name)
        assert forces[-1] < 0.3 * forces.max(), name


@pytest.mark.parametrize("script", SCRIPTS)
def test_each_method_gives_the_forces_of_the_scripts_own_loop(script):
    check_presets(script, ["am_anderson", "am_ink", "aspin_direct", "mspin", "newton", "fast"])


@pytest.mark.parallel(2)
def test_on_two_ranks():
    check_presets("gradient_damage", ["am_anderson", "mspin_direct", "newton", "fast"])


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("script", SCRIPTS)
def test_every_preset(script):
    check_presets(script, preset_names())


@pytest.mark.parametrize("script", ["hybrid_with_history", "penalised_in_si"])
def test_fast_needs_far_fewer_iterations_without_an_objective(script, monkeypatch):
    solve, iterations = fd.NonlinearVariationalSolver.solve, []

    def counting(solver, **keywords):
        solve(solver, **keywords)
        iterations[-1] += solver.snes.getIterationNumber()

    monkeypatch.setattr(fd.NonlinearVariationalSolver, "solve", counting)
    for name in ("am_nd", "mspin_direct", "fast"):
        iterations.append(0)
        getattr(user_scripts, script)(preset(name) | {"snes_scaled_tol": 3e-8})
    am, mspin, fast = iterations
    assert fast < mspin and fast < 0.25 * am
