"""What meets the time steps: a changed mass, a wall, a damping, a grip, another sign."""

import math

import firedrake as fd
import pytest
from problems import refused

from firedrake_pfspin import Amplitude, Probe, TimeStepper

SCHEMES = ["explicit", "implicit"]


class Rod:
    """Of unit length, modulus and density."""

    def __init__(self, cells=40):
        self.V = V = fd.FunctionSpace(fd.UnitIntervalMesh(cells), "CG", 1)
        self.u, self.v, (self.x,) = (
            fd.Function(V),
            fd.TestFunction(V),
            fd.SpatialCoordinate(V.mesh()),
        )
        self.stiffness = self.u.dx(0) * self.v.dx(0) * fd.dx
        self.mass = fd.TrialFunction(V) * self.v * fd.dx

    def stepper(self, residual, mass=None, **keywords):
        problem = fd.NonlinearVariationalProblem(residual, self.u)
        return TimeStepper(problem, mass or self.mass, **keywords)

    def mean(self, field=None):
        return fd.assemble((field or self.u) * fd.dx)


def test_damping_by_an_update_does_not_depend_on_the_calls():
    ratio, steps = 0.1, 200
    end = 2 * math.pi / math.sqrt(1 - ratio**2)
    found = []
    for calls in (1, steps):
        rod, dt = Rod(1), fd.Constant(end / steps)
        old = rod.u.assign(1).copy(deepcopy=True)
        force = (rod.u + 2 * ratio * (rod.u - old) / dt) * rod.v * fd.dx
        stepper = rod.stepper(force, time_step=float(dt), updates={old: rod.u})
        for call in range(1, calls + 1):
            stepper.advance(end * call / calls)
        found.append(rod.mean())
    assert found[1] == pytest.approx(found[0], rel=1e-9)
    assert found[0] == pytest.approx(math.exp(-ratio * end), rel=0.03)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_density_and_velocity_that_a_script_sets_later_count(scheme):
    rod = Rod()
    density = fd.Function(fd.FunctionSpace(rod.V.mesh(), "DG", 0)).assign(1)
    mass = density * fd.TrialFunction(rod.V) * rod.v * fd.dx
    stepper = rod.stepper(rod.stiffness - rod.v * fd.dx, mass, scheme=scheme, time_step=0.02)
    density.assign(4)
    stepper.velocity = fd.Function(rod.V).assign(2)
    stepper.advance(1.0)
    assert rod.mean() == pytest.approx(2 + 1 / 8)
    density.assign(2)
    stepper.advance(2.0)
    assert rod.mean() == pytest.approx(2 + 1 / 8 + 2.25 + 1 / 4)
    with refused("The velocity has the shape"):
        stepper.velocity = (1, 2)


def test_implicit_scheme_keeps_its_order_in_unequal_steps():
    def error(repeats):
        rod = Rod(1)
        force = rod.u.assign(1) * rod.v * fd.dx
        stepper = rod.stepper(force, scheme="implicit", spectral_radius=0.5)
        for share in [1, 2, 6] * repeats:
            stepper.advance(stepper.time + share / 9 / repeats)
        return math.hypot(rod.mean() - math.cos(1), rod.mean(stepper.velocity) + math.sin(1))

    assert math.log2(error(20) / error(40)) == pytest.approx(2, abs=0.1)


@pytest.mark.parallel([1, 2])
def test_bar_rebounds_from_a_bound():
    rod = Rod()
    wall = fd.Function(rod.V).interpolate(fd.conditional(rod.x > 0.999, 0.0, 10.0))
    keywords = {"scheme": "implicit", "time_step": 0.02, "bounds": {rod.u: (None, wall)}}
    stepper = rod.stepper(rod.stiffness, **keywords)
    stepper.velocity = 0.1
    stepper.advance(1.0)
    assert fd.assemble(rod.u * fd.ds(2)) < 1e-9
    stepper.advance(3.0)
    assert rod.mean(stepper.velocity) == pytest.approx(-0.1, rel=0.03)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("side", [1, -1])
def test_bar_rebounds_from_a_penalty_with_its_energy(side):
    rod, gap = Rod(), fd.Constant(0.001)
    depth = fd.max_value(rod.u - gap, 0) if side > 0 else fd.min_value(rod.u + gap, 0)
    wall = fd.Constant(1000) / 2 * depth**2 * fd.ds(2 if side > 0 else 1)
    stepper = rod.stepper(rod.stiffness + fd.derivative(wall, rod.u))
    stepper.velocity = 0.01 * side
    first = stepper.kinetic_energy
    stepper.advance(3.0)
    total = stepper.kinetic_energy + fd.assemble(rod.u.dx(0) ** 2 / 2 * fd.dx)
    assert total == pytest.approx(first, rel=0.02)
    assert rod.mean(stepper.velocity) == pytest.approx(-0.01 * side, rel=0.03)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_phase_fields_equation_may_have_either_sign(scheme):
    rod, t = Rod(10), fd.Constant(0.0)
    u, v, c = rod.u, rod.v, fd.Function(rod.V)
    drive = ((1 - c) * u.dx(0) ** 2 * v - 2 * c * v - 0.5 * c.dx(0) * v.dx(0)) * fd.dx
    bcs = [fd.DirichletBC(rod.V, 0, 1), fd.DirichletBC(rod.V, 0.05 * t, 2)]
    problems = [
        fd.NonlinearVariationalProblem((1 - c) ** 2 * u.dx(0) * v.dx(0) * fd.dx, u, bcs),
        fd.NonlinearVariationalProblem(drive, c),
    ]
    keywords = {"t": t, "bounds": {c: (c, 1)}, "scheme": scheme, "time_step": 0.08}
    stepper = TimeStepper(problems, rod.mass, **keywords)
    stepper.velocity = 0.05 * rod.x
    stepper.advance(10)
    assert rod.mean(c) == pytest.approx(0.25 / 2.25, rel=0.01)


class Strip:
    def __init__(self, family="CG", degree=1, quadrilateral=True):
        mesh = fd.RectangleMesh(50, 1, 1.0, 0.02, quadrilateral=quadrilateral)
        self.V = V = fd.VectorFunctionSpace(mesh, family, degree)
        self.u, self.v = fd.Function(V), fd.TestFunction(V)
        self.F = fd.inner(fd.sym(fd.grad(self.u)), fd.sym(fd.grad(self.v))) * fd.dx
        self.inertia = fd.inner(fd.TrialFunction(V), self.v)

    def pushed(self, mass):
        return TimeStepper(
            fd.NonlinearVariationalProblem(self.F - self.v[0] * fd.ds(1), self.u), mass
        )


@pytest.mark.parallel([1, 2])
def test_grip_that_starts_and_stops_at_once_feels_the_impedance():
    strip, t = Strip(), fd.Constant(0.0)
    grip = fd.DirichletBC(strip.V.sub(0), Amplitude([(0, 0), (0.4, 0.4)])(t), 1)
    problem = fd.NonlinearVariationalProblem(strip.F, strip.u, grip)
    stepper = TimeStepper(problem, strip.inertia * fd.dx, t=t, scheme="implicit")
    force, found = Probe.reaction(strip.F + stepper.inertia, grip, 0), []
    for step in range(1, 81):
        stepper.advance(step / 100)
        found.append(force() / 0.02)
    assert found[5:39] == pytest.approx([1] * 34, abs=0.1)
    assert found[46:] == pytest.approx([0] * 34, abs=0.1)


@pytest.mark.parallel([1, 2])
def test_block_on_the_far_end_takes_no_mass_from_a_quadratic_bar():
    strip = Strip(degree=2, quadrilateral=False)
    strip.pushed(strip.inertia * fd.dx + 20 * strip.inertia * fd.ds(2)).advance(0.6)
    assert fd.assemble(strip.u[0] * fd.ds(1)) / 0.02 == pytest.approx(0.6, rel=0.01)


def test_mass_of_moments_is_not_lumped():
    strip = Strip("S", 2)
    with refused("mass of S elements cannot be lumped"):
        strip.pushed(strip.inertia * fd.dx)
