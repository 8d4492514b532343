"""Both schemes against the closed forms of a bar."""

import firedrake as fd
import numpy as np
import pytest
from moving_bodies import Bar
from problems import accurate
from scipy.linalg import eigh

from firedrake_pfspin import Amplitude

pytestmark = pytest.mark.filterwarnings("error:The fast assembly")
SCHEMES = pytest.mark.parametrize("scheme", ["explicit", "implicit"])


def everywhere(function):
    return np.concatenate(function.comm.allgather(function.dat.data_ro))


@pytest.mark.parallel([1, 3])
@SCHEMES
def test_struck_bar_carries_its_impedance_times_the_speed(scheme):
    bar, speed = Bar(), 5.0
    path = speed * Amplitude([(0, 0), (0.1 * bar.crossing, 1)]).integral(bar.t)
    step = bar.crossing / 200 if scheme == "implicit" else None
    stepper = bar.stepper([fd.DirichletBC(bar.V, path, 1)], scheme=scheme, time_step=step)
    stress = bar.density * bar.speed * speed
    for share in (0.4, 0.6, 0.8):
        stepper.advance(share * bar.crossing)
        forces = fd.assemble(bar.F + stepper.inertia)
        assert everywhere(forces).sum() == pytest.approx(stress, rel=0.02)
    assert stepper.work == pytest.approx(stress * speed * (0.8 - 0.2 / 3) * bar.crossing, rel=0.005)
    assert fd.assemble(bar.energy) == pytest.approx(stepper.kinetic_energy, rel=0.01)
    assert fd.assemble(bar.energy) + stepper.kinetic_energy == pytest.approx(stepper.work, rel=2e-3)


@pytest.mark.parallel([1, 2])
@SCHEMES
def test_pulse_spalls_the_bar_where_its_tension_reaches_the_strength(scheme):
    bar, peak, tail = Bar(cells=500), 1.5, 0.6
    pulse = Amplitude([(0, 0), (0.2, 1), (0.2 + tail, 0)])(bar.t / bar.crossing)
    step = bar.crossing / 500 if scheme == "implicit" else None
    loads = bar.pushed_by(peak * bar.strength * pulse)
    stepper = bar.stepper(loads=loads, scheme=scheme, time_step=step)
    # The reflected peak has the tension 2 peak x / tail, at the distance x from the free end.
    depth = tail / (2 * peak)
    stepper.advance((1.2 + depth - 0.01) * bar.crossing)
    assert everywhere(bar.s).min() == 1
    stepper.advance((1.2 + depth + 0.15) * bar.crossing)
    intact, x = everywhere(bar.s), everywhere(bar.mesh.coordinates) / bar.length
    assert 1 - x[intact < 0.999].max() == pytest.approx(depth, abs=0.015)
    assert 1 - x[intact < 0.1].max() == pytest.approx(depth, abs=0.04)
    assert fd.assemble(bar.energy) + stepper.kinetic_energy == pytest.approx(stepper.work, rel=0.03)


@SCHEMES
def test_error_in_time_is_of_the_second_order(scheme):
    """With a phase field that moves all the time, and a Dirichlet value that does."""

    def last_state(steps):
        bar = Bar(cells=10)
        u, s, phase = bar.u, bar.s, 2 * bar.t / bar.crossing
        bar.energy = (
            bar.young * s**2 * u.dx(0) ** 2 + 1e7 * (1 - s) ** 2 + 2e3 * s.dx(0) ** 2
        ) * fd.dx
        stepper = bar.stepper(
            [fd.DirichletBC(bar.V, 1e-4 * fd.sin(phase) ** 4, 1)],
            scheme=scheme,
            time_step=bar.crossing / steps,
            bounds=None,
            tolerance=1e-11,
            solver_parameters=accurate("fast"),
        )
        stepper.advance(bar.crossing)
        assert stepper.steps == steps and s.dat.data_ro.min() < 0.97
        return [field.dat.data_ro.copy() for field in (u, s, stepper.velocity)]

    coarse, middle, fine = map(last_state, (100, 200, 400))
    for a, b, c in zip(coarse, middle, fine, strict=True):
        order = np.log2(np.linalg.norm((a - b)[1:]) / np.linalg.norm((b - c)[1:]))
        assert order == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("radius", [0.0, 0.5, 1.0])
def test_implicit_scheme_keeps_its_spectral_radius_of_an_unresolved_wave(radius):
    bar = Bar(cells=10)
    bar.u.interpolate(1e-6 * fd.sin(np.pi * fd.SpatialCoordinate(bar.mesh)[0] / bar.length))
    held = [fd.DirichletBC(bar.V, 0, "on_boundary")]
    stepper, sizes = bar.stepper(held, scheme="implicit", spectral_radius=radius, energy=None), []
    for step in range(1, 25):
        stepper.advance(step * 1e3 * bar.crossing)
        sizes.append(fd.norm(bar.u))
    # The three roots coincide, so the decay is as n² radiusⁿ at the slowest.
    rate = (sizes[-1] / sizes[11]) ** (1 / 12)
    assert 0.98 * radius <= rate <= 1.15 * radius + 0.05


@pytest.mark.parametrize("degree", [1, 2])
def test_stable_step_is_that_of_the_highest_mode(degree):
    bar = Bar(cells=60, degree=degree, graded=True)
    bar.s.assign(0.1)  # a crack that closes is as stiff as ever
    bar.u.interpolate(1e-5 * fd.SpatialCoordinate(bar.mesh)[0])
    stepper = bar.stepper()
    stiffness = fd.assemble(
        bar.young * fd.TrialFunction(bar.V).dx(0) * fd.TestFunction(bar.V).dx(0) * fd.dx
    )
    masses = fd.assemble(bar.density * fd.TestFunction(bar.V) * fd.dx).dat.data_ro
    limit = 2 / eigh(stiffness.M.values, np.diag(masses), eigvals_only=True)[-1] ** 0.5
    assert 0.98 * limit < stepper.stable_step < limit
