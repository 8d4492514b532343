"""The presets as the solvers of Irksome's stages."""

import firedrake as fd
import irksome
import pytest
from problems import accurate


def motion(parameters):
    """A damaging bar, as a system of the first order. One stage has the fields themselves."""
    mesh, t = fd.UnitIntervalMesh(20), fd.Constant(0.0)
    V = fd.FunctionSpace(mesh, "CG", 1)
    z = fd.Function(V * V * V)
    (u, v, c), (du, dv, dc) = fd.split(z), fd.TestFunctions(z.function_space())
    F = (irksome.Dt(u) - v) * dv + irksome.Dt(v) * du + (1 - c) ** 2 * u.dx(0) * du.dx(0)
    F += (c - (1 - c) * u.dx(0) ** 2) * dc + 0.01 * c.dx(0) * dc.dx(0)
    stepper = irksome.TimeStepper(
        F * fd.dx - t / 3 * du * fd.ds(2),
        irksome.BackwardEuler(),
        t,
        fd.Constant(0.1),
        z,
        stage_type="value",
        bcs=fd.DirichletBC(z.function_space().sub(0), 0, 1),
        solver_parameters=parameters,
    )
    for _ in range(8):
        stepper.advance()
        t.assign(t + 0.1)
    return z


@pytest.mark.parametrize("name", ["fast", "am_nd", "mspin_direct"])
def test_preset_gives_newtons_stages(name):
    blocks = {"snes_fieldsplit_0_fields": "0,1", "snes_fieldsplit_1_fields": "2"}
    found = motion(accurate(name) | (blocks if name == "am_nd" else {}))
    expected = motion({"snes_atol": 1e-13})
    assert expected.dat.data_ro[2].max() > 0.05
    for values, others in zip(found.dat.data_ro, expected.dat.data_ro, strict=True):
        assert values == pytest.approx(others, abs=1e-5)
