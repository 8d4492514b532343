"""Pins, pressures, amplitudes, probes and stresses in scripts that share none of our habits."""

import firedrake as fd
import numpy as np
import pytest
from problems import refused

from firedrake_pfspin import Amplitude, Probe, fracture, preset


@pytest.mark.parallel([1, 2])
def test_pin_in_a_ring_has_the_closed_form_stiffness_with_the_phase_field_first():
    mesh = fd.RectangleMesh(24, 64, 0.05, 2 * np.pi, originX=0.01)
    radius, angle = mesh.coordinates.dat.data_ro.T.copy()
    # Half of the ring, which is symmetric about the line of the force.
    mesh.coordinates.dat.data[:] = (1, 2) + (radius * [np.cos(angle / 2), np.sin(angle / 2)]).T
    Z = fd.FunctionSpace(mesh, "CG", 1) * fd.VectorFunctionSpace(mesh, "CG", 2)
    c, u = fd.split(z := fd.Function(Z))
    time, mu = fd.Constant(0), 8e10
    push = Amplitude([(0, 0), (10, 2e-9), (20, 0)])(time)
    pin = fracture.Pin(u, fd.ds(1, degree=4), (1, 2), (push, None), 2 * mu)
    strain = fd.sym(fd.grad(u))
    energy = ((1 - c) ** 2 * mu * fd.inner(strain, strain) + 1e9 * c**2) * fd.dx + pin.energy
    bcs = [fd.DirichletBC(Z.sub(1), 0, 2), fd.DirichletBC(Z.sub(1).sub(1), 0, (3, 4))]
    residual = fd.derivative(energy, z)
    time.assign(15)
    fd.solve(residual == 0, z, bcs, solver_parameters=preset("fast"))

    kappa, ratio = 3, 25  # Kolosov's constant at ν = 0, and the squared ratio of the radii
    compliance = kappa * np.log(5) - (ratio - 1) / (ratio + 1) / kappa
    force = np.pi * mu * (kappa + 1) / compliance * 1e-9
    assert fd.assemble(pin.force(0)) == pytest.approx(force, rel=2e-3)
    assert Probe.reaction(residual, bcs[0], 0)() == pytest.approx(-force, rel=2e-3)
    moved = Probe.displacement(z.subfunctions[1], (1, 2.0101), 0)()
    assert moved == pytest.approx(1e-9, rel=0.01)

    for message, misuse in {
        "not in the mesh": lambda: Probe.displacement(z.subfunctions[1], (1, 2), 0),
        "vector Function": lambda: Probe.opening(u, (1, 2.02), (1, 2.03), 0),
        "from 0 to 1, not 'y'": lambda: Probe.displacement(z.subfunctions[1], (1, 2.02), "y"),
        "holds direction 1, not 0": lambda: Probe.reaction(residual, bcs[1], 0),
        r"holds the directions \[0\]": lambda: pin.force(1),
        "2 entries each": lambda: fracture.Pin(u, fd.ds(1), (1, 2), (0,), mu),
        "such as ds": lambda: fracture.pressure_work(1, u, 1),
    }.items():
        with refused(message):
            misuse()


def test_pin_in_a_solid_lets_it_turn_about_the_axis_alone():
    mesh = fd.UnitCubeMesh(1, 1, 1)
    u = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1))
    centre, axis, shift = np.array([3.0, 1, 2]), np.array([1.0, 2, 2]), np.array([0.1, 0.2, 0.3])
    pin = fracture.Pin(u, fd.ds, centre, shift, 1.0, axis)

    def energy(turn, stretch=0):
        arms = mesh.coordinates.dat.data_ro - centre
        u.dat.data[:] = shift + np.cross(turn, arms) + stretch * arms
        return fd.assemble(pin.energy)

    assert energy(axis) < 1e-20 and energy([2, -1, 0]) > 1 and energy(axis, 0.1) > 1


@pytest.mark.parametrize("plane_stress", [False, True])
def test_stress_of_a_damaged_material_is_that_of_its_principal_strains(plane_stress):
    mesh = fd.UnitSquareMesh(3, 3)
    u = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1))
    u.dat.data[:] = np.random.default_rng(1).normal(size=u.dat.data.shape)
    c = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).assign(0.5)
    model = fracture.FractureModel(
        fracture.Material(2, 1, 1, 1), split=fracture.spectral, plane_stress=plane_stress
    )
    stress, lame = model.stress(u, c), 1 if plane_stress else 2
    wanted = [t[i] for t in (fd.grad(u), stress) for i in np.ndindex(t.ufl_shape)]
    wanted.append(fracture.largest_principal(stress))
    space = fd.VectorFunctionSpace(mesh, "DG", 0, dim=14)
    for row in fd.Function(space).interpolate(fd.as_vector(wanted)).dat.data_ro:
        gradient = np.pad(row[:4].reshape(2, 2), (0, 1))
        values, vectors = np.linalg.eigh(gradient + gradient.T)
        kept = [value / 2 * (0.25 if value > 0 else 1) for value in (*values, values.sum())]
        expected = 2 * vectors * kept[:3] @ vectors.T
        expected += lame * kept[3] * np.diag([1, 1, not plane_stress])
        assert row[4:13] == pytest.approx(expected.ravel(), abs=1e-6)
        assert row[13] == pytest.approx(np.linalg.eigvalsh(expected)[-1], abs=1e-6)
