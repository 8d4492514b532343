"""A crack with inertia: against plain Firedrake, on a mesh that adapts, and with bad input."""

import firedrake as fd
import numpy as np
import pytest
from moving_bodies import Bar, Plate
from problems import refused
from ranks import assert_close

from firedrake_pfspin import AdaptiveSolver, CrackTip, InstabilityError, TimeStepper, fracture
from firedrake_pfspin.stepping.adaptive.level import Level

pytestmark = pytest.mark.filterwarnings("error:The fast assembly")


def plain_steps(plate, step, count):
    """Central differences, with PETSc's Newton method for the phase field."""
    z, Z, rule = plate.z, plate.Z, plate.rule
    u, c = z.subfunctions
    masses = fd.assemble(fd.TestFunction(c.function_space().collapse()) * fd.dx).dat.data_ro
    own = fd.Function(c.function_space().collapse())
    names = {
        z: fd.as_vector([*u, own]),
        fd.TestFunction(Z): fd.as_vector([0, 0, fd.TestFunction(own.function_space())]),
    }
    F_c = fd.replace(plate.problem.F, names)
    options = {"snes_type": "vinewtonrsls" if rule.bounds else "newtonls", "snes_atol": 1e-15}
    solver = fd.NonlinearVariationalSolver(
        fd.NonlinearVariationalProblem(F_c, own), solver_parameters=options | {"snes_rtol": 1e-9}
    )
    velocity = np.zeros(u.dat.data_ro.shape)
    for number in range(1, count + 1):
        velocity -= step * fd.assemble(plate.problem.F).dat.data_ro[0] / masses[:, None]
        u.dat.data[...] += step * velocity
        plate.t.assign(number * step)
        for bc in plate.bcs:
            bc.apply(z)
        solver.solve(bounds=rule.bounds and [side.subfunctions[1] for side in rule.bounds])
        c.assign(own)
        rule.advance()


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("rule", [fracture.Bounds, fracture.History])
def test_explicit_steps_are_those_of_a_plain_script(rule):
    mesh = fd.UnitSquareMesh(14, 14)
    ours, plain = (Plate(mesh, rule, time_step=0.025) for _ in range(2))
    ours.solver.advance(1.5)
    plain_steps(plain, 0.025, 60)
    (u, c), (expected_u, expected_c) = ours.z.subfunctions, plain.z.subfunctions
    assert mesh.comm.allreduce(np.count_nonzero(expected_c.dat.data_ro > 0.9)) > 5
    assert fd.errornorm(u, expected_u) < 1e-4 * fd.norm(u)
    assert_close(c.dat.data_ro, expected_c.dat.data_ro, atol=1e-4)


@pytest.mark.parametrize("kind", ["cubic", "penalty"])
def test_nonlinear_phase_field_is_solved_in_each_step(kind):
    bar = Bar(cells=60)
    u, s, old = bar.u, bar.s, bar.s.copy(deepcopy=True)
    degradation = s**3 if kind == "cubic" else s**2
    stiff = 1e10 * fd.max_value(s - old, 0) ** 2 if kind == "penalty" else 0
    crack = 1e6 * ((1 - s) ** 2 + 1e-5 * s.dx(0) ** 2)
    bar.energy = (bar.young / 2 * degradation * u.dx(0) ** 2 + crack + stiff) * fd.dx(degree=2)
    pulse = bar.pushed_by(3e8 * fd.sin(10 * bar.t / bar.crossing))
    stepper = bar.stepper(
        loads=pulse, bounds=None, energy=None, updates={old: fd.min_value(old, s)}
    )
    step = 0.9 * stepper.stable_step
    for count in range(1, 60):
        before = old.copy(deepcopy=True)
        stepper.advance(count * step)
        F = fd.replace(fd.derivative(bar.energy, s), {old: before})
        soft = fd.assemble(fd.derivative(fd.derivative(crack * fd.dx, s), s), diagonal=True)
        assert np.abs(fd.assemble(F).dat.data_ro / soft.dat.data_ro).max() <= 1.01e-6
    assert s.dat.data_ro.min() < 0.9


@pytest.mark.parallel([1, 2])
def test_both_schemes_find_one_crack_and_balance_its_energy():
    mesh = fd.UnitSquareMesh(14, 14)
    plates = [Plate(mesh, scheme=each, time_step=0.02) for each in ("explicit", "implicit")]
    for plate in plates:
        plate.solver.advance(1.5)
        assert plate.total_energy() == pytest.approx(plate.solver.work, rel=0.02)
    assert plates[0].solver.work == pytest.approx(plates[1].solver.work, rel=0.05)


@pytest.mark.parallel([1, 2])
def test_refinement_keeps_the_momentum_and_adds_no_energy(monkeypatch):
    def measures(plate):
        return plate.total_energy(), fd.assemble(plate.solver.velocity[1] * fd.dx)

    def hand_to(old, new, finer):
        transfer(old, new, finer)
        old.step.undo(), new.step.undo()  # as the next attempt does
        pairs.append((measures(old.step.setup), measures(new.step.setup)))

    transfer, pairs = Level.hand_to, []
    monkeypatch.setattr(Level, "hand_to", hand_to)
    adaptive = AdaptiveSolver(Plate, fd.UnitSquareMesh(7, 7), 0.12)
    for time in np.linspace(0.25, 1.5, 6):
        adaptive.advance(time)
    fixed, plate = Plate(fd.UnitSquareMesh(20, 20)), adaptive.setup
    fixed.solver.advance(1.5)
    assert len(pairs) > 1 and plate.solver.time == 1.5
    for (energy, momentum), (new_energy, new_momentum) in pairs:
        assert new_energy <= energy * 1.001 and new_momentum == pytest.approx(momentum)
    assert plate.solver.work == pytest.approx(fixed.solver.work, rel=0.1)
    assert plate.total_energy() == pytest.approx(plate.solver.work, rel=0.05)


def stiffening_bar(**keywords):
    bar = Bar(cells=40)
    bar.energy += bar.young * 1e6 * bar.u.dx(0) ** 4 * fd.dx
    pushed = fd.DirichletBC(bar.V, 1e-6 * (bar.t / bar.crossing) ** 2, 1)
    return bar, bar.stepper([pushed, fd.DirichletBC(bar.V, 0, 2)], **keywords)


def test_step_shrinks_as_a_material_stiffens():
    bar, stepper = stiffening_bar()
    first = stepper.stable_step
    stepper.advance(8 * bar.crossing)
    assert stepper.stable_step < 0.5 * first
    assert fd.assemble(bar.energy) + stepper.kinetic_energy == pytest.approx(stepper.work, rel=0.01)


def test_a_given_step_that_becomes_unstable_ends_in_a_sound_state():
    bar, stepper = stiffening_bar(time_step=Bar.crossing / 50)
    with pytest.raises(InstabilityError, match="has stiffened"):
        stepper.advance(8 * bar.crossing)
    assert 0 < stepper.time == float(bar.t) < 8 * bar.crossing
    assert fd.assemble(bar.energy) + stepper.kinetic_energy == pytest.approx(stepper.work, rel=0.01)


@pytest.mark.parallel([1, 2])
def test_energy_without_a_cause_is_reported():
    bar = Bar()
    stored = bar.energy
    bar.energy -= 1e6 * bar.u * fd.ds(1)  # a load of which the stepper is not told
    stepper = bar.stepper(energy=stored)
    with pytest.raises(InstabilityError, match="grows without a cause"):
        stepper.advance(bar.crossing)
    assert stepper.time == 0 and fd.norm(bar.u) == 0


def test_velocity_that_a_script_gives_between_steps_has_a_cause():
    bar = Bar()
    stepper = bar.stepper()
    stepper.advance(0.3 * bar.crossing)
    stepper.velocity.assign(2)
    stepper.advance(0.3 * bar.crossing * (1 - 1e-15))
    stepper.advance(bar.crossing)
    assert bar.u.dat.data_ro == pytest.approx(2 * 0.7 * bar.crossing)


def test_preloaded_bar_stays_at_rest():
    bar = Bar()
    stepper = bar.stepper([fd.DirichletBC(bar.V, 0, 1), fd.DirichletBC(bar.V, 1e-4, 2)])
    stepper.preload()
    stepper.advance(bar.crossing)
    assert stepper.work == pytest.approx(bar.young * 1e-8 / bar.length / 2)
    assert stepper.kinetic_energy < 1e-9 * stepper.work


@pytest.mark.parallel([1, 2])
def test_bad_input_names_its_cause():
    bar = Bar(graded=True)
    with refused(r"too large: the cells at \(0\.000\d*\)|too large: the cells at \(0\)"):
        bar.stepper(time_step=bar.crossing / 200)
    with refused("Unknown scheme 'explicite'. Did you mean 'explicit'"):
        bar.stepper(scheme="explicite")
    with refused("no bounds on the displacement"):
        bar.stepper(bounds={bar.u: (0, None)})
    with refused("is an unknown, so it takes no update"):
        bar.stepper(updates={bar.s: bar.u})
    stepper = bar.stepper()
    with refused("the limit is 10,000,000"):
        stepper.advance(10.0)
    with refused("cannot advance to -1"):
        stepper.advance(-1.0)
    with refused("must be a bilinear form"):
        TimeStepper(fd.NonlinearVariationalProblem(bar.F, bar.u), bar.density)
    bar.mass = fd.Constant(0) * bar.mass
    with refused("201 unknowns of the displacement have no mass"):
        bar.stepper()


@pytest.mark.parallel([1, 3])
def test_tip_is_followed_between_the_nodes_and_past_a_new_crack():
    mesh = fd.UnitSquareMesh(20, 20)
    c, (x, y), end = (
        fd.Function(fd.FunctionSpace(mesh, "CG", 1)),
        fd.SpatialCoordinate(mesh),
        fd.Constant(0.3),
    )
    crack = 1 - fd.max_value(x - end, 0) - 3 * abs(y - 0.25)
    tip = CrackTip(c.interpolate(crack))
    end.assign(0.43)
    assert tip.travel(c.interpolate(fd.max_value(crack, 1 - 3 * abs(y - 0.9)))) == pytest.approx(
        0.13
    )
    assert tip.travel(c) == 0
