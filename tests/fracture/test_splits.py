"""The splits against NumPy's eigenvalues, with both derivatives."""

from functools import cache

import firedrake as fd
import numpy as np
import pytest
import ufl
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from firedrake_pfspin.fracture import no_split, spectral, star_convex, volumetric_deviatoric

LAMBDA, MU, GAMMA = 1.5, 0.8, 2.0
SPLITS = {
    "none": no_split,
    "spectral": spectral,
    "volumetric-deviatoric": volumetric_deviatoric,
    "star-convex": star_convex(GAMMA),
}
EACH = pytest.mark.parametrize("name, dimension", [(name, d) for name in SPLITS for d in (2, 3)])


def by_numpy(name, strain):
    values, trace = np.linalg.eigvalsh(strain), np.trace(strain)
    whole = LAMBDA / 2 * trace**2 + MU * values @ values
    pressure = (LAMBDA + 2 * MU / len(strain)) / 2 * min(trace, 0) ** 2
    spared = {
        "none": 0,
        "spectral": LAMBDA / 2 * min(trace, 0) ** 2 + MU * np.sum(np.minimum(values, 0) ** 2),
        "volumetric-deviatoric": pressure,
        "star-convex": (1 + GAMMA) * pressure,
    }[name]
    return np.array([whole - spared, spared])


@cache
def compiled(name, dimension):
    """(strain, direction) -> both parts, their slopes and their curvatures, from a real kernel."""
    strain, direction = (fd.Constant(np.zeros((dimension, dimension))) for _ in range(2))
    t = ufl.variable(fd.Constant(0.0))
    parts = ufl.as_vector(SPLITS[name](strain + t * direction, LAMBDA, MU))
    slopes = ufl.diff(parts, t)
    table = ufl.as_matrix([list(row) for row in (parts, slopes, ufl.diff(slopes, t))])
    result = fd.Function(fd.TensorFunctionSpace(fd.UnitIntervalMesh(1), "DG", 0, shape=(3, 2)))
    interpolation = fd.interpolate(table, result.function_space())

    def evaluate(at, along):
        strain.assign(at)
        direction.assign(along)
        return fd.assemble(interpolation, tensor=result).dat.data_ro[0].copy()

    return evaluate


def rotated(values, angles):
    turn = Rotation.from_euler("zyx", angles if len(values) == 3 else [angles[0], 0, 0]).as_matrix()
    turn = turn[: len(values), : len(values)]
    return turn @ np.diag(values) @ turn.T


# Few distinct values, so that eigenvalues often repeat or vanish.
eigenvalue = st.sampled_from([0.0, 1.0, -1.0, 8.0, 1 + 1e-9, 1e-9, -1e-9]) | st.floats(
    -2, 2, allow_subnormal=False
)
angles = st.tuples(*[st.sampled_from([0.0]) | st.floats(0, 3, allow_subnormal=False)] * 3)


@EACH
@given(st.tuples(*[eigenvalue] * 3), angles, st.sampled_from([1e-12, 1e-3, 1.0]))
def test_split_matches_numpy_and_has_bounded_derivatives(name, dimension, values, turn, scale):
    strain = scale * rotated(values[:dimension], turn)
    direction = rotated([1.0, -0.3, 0.6][:dimension], (0.4, 1.1, 2.0))
    parts, slopes, curvatures = compiled(name, dimension)(strain, direction)
    size = np.linalg.norm(strain)
    np.testing.assert_allclose(parts, by_numpy(name, strain), atol=1e-12 * size**2 + 1e-58)
    # The two parts add up to the linear elastic energy, with its derivatives.
    stress = LAMBDA * np.trace(strain) * np.eye(dimension) + 2 * MU * strain
    stiffness = 2 * by_numpy("none", direction)[0]
    assert slopes.sum() == pytest.approx(np.sum(stress * direction), abs=1e-9 * size + 1e-28)
    assert curvatures.sum() == pytest.approx(stiffness, rel=1e-6)
    assert -0.01 * stiffness <= curvatures[1] <= (1 + GAMMA) * stiffness


@EACH
@pytest.mark.parametrize(
    "values", [(1, 2, 3), (2, -1, -3), (-1, 2, 3), (2, -1, -1), (-1, 2, 2), (2, 2, 2), (-2, -2, -1)]
)
def test_taylor_remainders_of_both_derivatives(name, dimension, values):
    strain = rotated(values[:dimension], (0.3, 0.9, 1.7))
    direction = rotated([1.0, -0.3, 0.6][:dimension], (1.4, 0.2, 2.5))
    evaluate = compiled(name, dimension)
    parts, slopes, curvatures = evaluate(strain, direction)
    if np.isclose(np.trace(strain), 0):  # the trace's own kink
        strain = strain + 0.1 * np.eye(dimension)
        parts, slopes, curvatures = evaluate(strain, direction)
    for step in (1e-2, 1e-3):
        moved = evaluate(strain + step * direction, direction)
        assert np.abs(moved[0] - parts - step * slopes - step**2 / 2 * curvatures).max() < step**3
        assert np.abs(moved[1] - slopes - step * curvatures).max() < 2 * step**2


@pytest.mark.parametrize(
    "values", [(0, 0), (0, 8), (3, 3), (0, -8), (0, 0, 0), (0, 8, 0), (0, 0, -8), (3, 3, 3)]
)
def test_spectral_split_is_exact_and_finite_at_degenerate_strains(values):
    strain = np.diag(np.array(values, dtype=float))
    table = compiled("spectral", len(values))(strain, np.ones_like(strain))
    assert np.isfinite(table).all()
    np.testing.assert_allclose(table[0], by_numpy("spectral", strain), atol=1e-12)
