"""Small cells go where a crack is heading."""

import firedrake as fd
import numpy as np
import pytest

from firedrake_pfspin.stepping.adaptive.heading import way_ahead

#: Three rows of nodes that end at the origin, and come from the lower left.
ALONG, ACROSS = np.array([0.6, 0.8]), np.array([-0.8, 0.6])
CRACK = np.array([-i * ALONG + j * ACROSS for i in range(40) for j in (-1, 0, 1)]) * 1e-3


def test_way_goes_straight_on_from_a_tip():
    points = way_ahead(1e-3 * np.array([3 * ALONG + 2 * ACROSS]), CRACK, 1e-3, 20) / 1e-3
    assert (points @ ALONG).max() == pytest.approx(20, abs=2)
    assert np.abs(points @ ACROSS).max() < 1.5


@pytest.mark.parametrize("alarm", [-20 * ALONG + 3 * ACROSS, 30 * ALONG])
def test_damage_at_a_flank_or_far_away_has_no_heading(alarm):
    assert way_ahead(1e-3 * alarm[None], CRACK, 1e-3, 20).shape == (0, 2)


def test_crack_along_an_axis_is_searched_after_a_kernel_has_run():
    """Most coordinates are 0, and the kernel may have switched subnormal numbers off."""
    fd.assemble(1 * fd.dx(fd.UnitSquareMesh(1, 1)))
    broken = np.column_stack([np.arange(400) / 400, np.zeros(400)])
    ahead = way_ahead(broken[-1:], np.vstack([broken, [0, 5]]), 0.01, 3)
    assert len(ahead) == 3 and (ahead[:, 0] > 0.99).all() and not ahead[:, 1].any()
