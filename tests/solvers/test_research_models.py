"""The models of benchmarks/research, on coarse meshes, against their own staggered loops."""

from importlib import import_module

import numpy as np
import pytest
from problems import ROOT

from firedrake_pfspin import preset

MODELS = sorted({path.stem for path in (ROOT / "benchmarks" / "research").glob("[a-z]*.py")})
MODELS.remove("common")


@pytest.fixture
def steps(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")

    def steps(model, way, name="fast", fineness=1.0, count=None):
        script = import_module(f"research.{model}").script(way, preset(name), fineness)
        script.values = script.values[:count]
        return np.array(list(script.steps())).T

    return steps


def test_plastic_plate_does_not_stay_at_an_unstable_equilibrium(steps):
    """Past its peak, a Newton method from the old state finds one with 16% more force."""
    forces, _, iterations, _ = steps("ductile", "increments", count=3)
    expected, _, sweeps, _ = steps("ductile", "increments", "am_nd", count=3)
    assert forces == pytest.approx(expected, rel=2e-3) and forces[2] < 0.85 * forces[1]
    assert iterations.sum() < sweeps.sum()


@pytest.mark.parametrize("model", MODELS)
def test_first_steps(model, steps):
    found, expected = (steps(model, way, fineness=0.6, count=2)[0] for way in ("coupled", "loop"))
    assert found == pytest.approx(expected, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("model", MODELS)
def test_peak_and_last_crack(model, steps):
    forces, cracks, *_ = steps(model, "loop")
    for way, name in ("mixed", "fast"), ("coupled", "fast"), ("mixed", "am_nd"), ("mixed", "mspin"):
        found = steps(model, way, name)
        assert found[0].max() == pytest.approx(forces.max(), rel=0.005), (way, name)
        assert name != "fast" or found[1, -1] == pytest.approx(cracks[-1], rel=0.02), way
