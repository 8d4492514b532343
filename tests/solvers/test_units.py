"""The answer and the work do not depend on the units."""

import firedrake as fd
import numpy as np
import pytest
from problems import EARLIER_DEFAULTS, Coupled, column, plate, solved

from firedrake_pfspin import preset, preset_names
from firedrake_pfspin.cases import Case
from firedrake_pfspin.cases.results import measuring

#: A kN and a mm in each system.
UNITS = {"kN-mm": (1, 1), "N-m": (1e3, 1e-3), "MN-m": (1e-3, 1e-3), "N-µm": (1e3, 1e3)}


def notched_plate(dimension, kilonewton, millimetre, steps):
    def lengths(values):
        return (millimetre * np.array(values)).tolist()

    stress = kilonewton / millimetre**2
    mesh = {
        "outline": lengths([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0.501], [0.5, 0.5], [0, 0.499]]),
        "size": 0.2 * millimetre,
        "refine": {"points": lengths([[0.5, 0.5], [1, 0.5]]), "margin": 1.5, "structured": True},
    }
    return Case.from_dict(
        {
            "mesh": mesh | ({"thickness": 0.05 * millimetre} if dimension == 3 else {}),
            "material": {
                "lame_lambda": 121.15 * stress,
                "shear_modulus": 80.77 * stress,
                "toughness": 2.7e-3 * stress * millimetre,
                "length_scale": 0.1 * millimetre,
            },
            "model": EARLIER_DEFAULTS["model"] | {"split": "none"},
            "support": {"where": {"y": 0}},
            "load": {"where": {"y": millimetre}, "displacement": {"y": 1}},
            "schedule": {"loads": 0.0084 * millimetre, "steps": steps, "max_cuts": 0}
            | EARLIER_DEFAULTS["schedule"],
        }
    )


def check_units(dimension, name, steps):
    peaks, iterations = [], []
    for kilonewton, millimetre in UNITS.values():
        rows, _ = solved(notched_plate(dimension, kilonewton, millimetre, steps), name)
        peaks.append(measuring.peak_force(rows) / kilonewton * millimetre ** (3 - dimension))
        iterations.append(measuring.total(rows, "iterations"))
        assert rows[-1]["reaction"] < 0.2 * measuring.peak_force(rows)  # it has broken
    spread = np.ptp(peaks) / peaks[0]
    print(f"\n{dimension}D {name}: peak {peaks[0]:.6g}, spread {spread:.3%}, {iterations}")
    assert spread < 2e-3
    assert not name.startswith("fast") or max(iterations) < 1.25 * min(iterations)


@pytest.mark.parametrize("name", ["am_nd", "am_st", "am_anderson", "mspin", "newton", "fast"])
def test_plane_specimen(name):
    check_units(2, name, 7)


@pytest.mark.parametrize("name", ["am_nd", "fast"])
def test_solid_specimen(name):
    check_units(3, name, 7)


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("name", preset_names())
def test_every_preset_in_all_units(name, dimension):
    check_units(dimension, name, 28)


def plate_with_defaults(**changes):
    return Case.from_dict(plate(**changes).to_dict() | {"solver": {}})


def micro_bar(loads, steps):
    """In m and Pa. At the strain 0.01 it has its peak: c = 1/4 and 9/16 of the elastic stress."""
    return plate_with_defaults(
        mesh={"outline": [[0, 0], [1e-7, 0], [1e-7, 1e-7], [0, 1e-7]], "size": 5e-8},
        material={"young_modulus": 1e11, "poisson_ratio": 0, "toughness": 3, "length_scale": 1e-7},
        model={"split": "none"},
        load={"where": {"y": 1e-7}},
        schedule={"loads": loads, "steps": steps, "max_cuts": 0},
    )


@pytest.mark.parametrize("name", preset_names())
def test_micro_bar_rests_breaks_holds_and_unloads(name):
    rows, specimen = solved(micro_bar([0, 1e-9, 1e-9, 0, 0], [1, 4, 2, 1, 3]), name)
    forces = column(rows, "reaction")
    assert forces[4:7] == pytest.approx(56.25, rel=1e-3)
    assert np.abs(forces[[0, 7, 8, 9, 10]]).max() < 1e-3
    assert specimen.z.subfunctions[1].dat.data_ro == pytest.approx(0.25, rel=1e-3)


@pytest.mark.parametrize("name", ["am_nd", "mspin", "am_anderson", "newton", "fast"])
def test_tolerance_that_the_user_chose_counts(name):
    norms = {}
    for atol in (1e-2, 1e-12):
        coupled = Coupled()
        coupled.solver(preset(name) | {"snes_atol": atol, "snes_rtol": 0, "snes_stol": 0}).solve()
        norms[atol] = coupled.residual_norm()
    assert norms[1e-12] < 1e-12 and 1e-7 < norms[1e-2] < 1e-2


@pytest.mark.parametrize("name", ["am_nd", "mspin_direct", "newton", "fast"])
def test_residual_that_is_all_round_off(name):
    """A clamped body that is heated evenly does not move, and its forces cancel."""
    coupled = Coupled(fd.UnitSquareMesh(7, 7))
    u, c = fd.split(coupled.z)
    strain = fd.grad(u) - fd.Constant(0.1) * fd.Identity(2)
    coupled.energy = (1e11 * fd.inner(strain, strain) + (c - 0.3) ** 2) * fd.dx
    coupled.bcs = [fd.DirichletBC(coupled.space.sub(0), 0, "on_boundary")]
    coupled.solver(name).solve()
    assert fd.norm(u) < 1e-14 and fd.norm(c - 0.3) < 1e-7


@pytest.mark.parametrize("name", ["am_nd", "fast"])
def test_displacement_that_runs_away_is_no_solution(name):
    """Past its peak force, a bar has no equilibrium."""
    case = plate_with_defaults(
        model={"split": "none"},
        load=[{"where": {"y": 1}, "traction": {"y": 1}}],
        schedule={"loads": 0.5, "steps": 2, "max_cuts": 0},
    )
    with pytest.raises(Exception, match="broken loose at the load 0.5, in step 2"):
        solved(case, name, snes_max_it=200)


@pytest.mark.parametrize("name", ["am_nd", "mspin_direct", "newton", "fast"])
@pytest.mark.parametrize("force_unit", [1.0, 1e-12])
def test_body_that_is_free_to_move_has_no_equilibrium(name, force_unit):
    coupled = Coupled()
    u, c = fd.split(coupled.z)
    density = fd.inner(fd.grad(u), fd.grad(u)) + (c - 1) ** 2 - u[0]
    coupled.energy, coupled.bcs = fd.Constant(force_unit) * density * fd.dx(degree=2), []
    with pytest.raises(fd.ConvergenceError):
        coupled.solver(preset(name) | {"snes_max_it": 60}).solve()


@pytest.mark.parametrize("name", ["fast", "fast_amg", "mspin"])
def test_constraint_in_pascals(name):
    """A multiplier in the Real space prescribes the mean stretch of a strip."""

    def tractions(unit):
        mesh, stretch = fd.RectangleMesh(12, 12, 0.8, 0.8), fd.Constant(0.0)
        fields = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "CG", 1)
        z = fd.Function(Z := fd.MixedFunctionSpace([*fields, fd.FunctionSpace(mesh, "R", 0)]))
        (u, c, traction), found = fd.split(z), []
        elastic = (1 - c) ** 2 * fd.inner(fd.sym(fd.grad(u)), fd.sym(fd.grad(u)))
        density = fd.Constant(unit) * (elastic + 2e-6 * (c**2 + 0.01 * fd.grad(c) ** 2))
        energy = density * fd.dx(degree=2) - traction * (u[0] - stretch) * fd.ds(2)
        bc = fd.DirichletBC(Z.sub(0), 0, 1)
        problem = fd.NonlinearVariationalProblem(fd.derivative(energy, z), z, bc)
        solver = fd.NonlinearVariationalSolver(problem, solver_parameters=preset(name))
        for value in (1e-4, 2e-4, 3e-4):
            stretch.assign(value)
            solver.solve()
            found.append(float(z.subfunctions[2]) / unit)
        return found

    assert tractions(1e9) == pytest.approx(tractions(1), rel=1e-3)
