import math

import pytest

from firedrake_pfspin.solvers.blocks.line_search import Sample, strong_wolfe

FUNCTIONS = {
    "too long": (lambda t: (t - 0.01) ** 2, lambda t: 2 * (t - 0.01)),
    "too short": (lambda t: (t - 30) ** 2, lambda t: 2 * (t - 30)),
    "stiff kink": (lambda t: -t + 1e4 * max(t - 0.3, 0) ** 2, lambda t: -1 + 2e4 * max(t - 0.3, 0)),
    "wavy": (lambda t: math.sin(4 * t + 2), lambda t: 4 * math.cos(4 * t + 2)),
    "not finite": (lambda t: -t + 4 * t * t if t < 0.5 else math.nan, lambda t: -1 + 8 * t),
}


def search(value, slope):
    return strong_wolfe(lambda t: Sample(t, value(t), slope(t)), Sample(0, value(0), slope(0)))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_step_meets_the_strong_wolfe_conditions(name):
    value, slope = FUNCTIONS[name]
    step = search(value, slope)
    assert step > 0
    assert value(step) <= value(0) + 1e-4 * step * slope(0)
    assert abs(slope(step)) <= 0.9 * abs(slope(0))


def test_rising_energy_gives_no_step():
    assert search(lambda t: 1.0 if t else 0.5, lambda t: -1.0) == 0
