"""J where the material or the temperature varies, against the energy of a longer crack."""

import firedrake as fd
import pytest
from problems import refused

from firedrake_pfspin.fracture import j_integral

CELLS = 40


class CrackedPlate:
    def __init__(self):
        mesh = fd.UnitSquareMesh(CELLS, CELLS, quadrilateral=True)
        self.V, self.W = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "CG", 1)
        self.u, self.c = fd.Function(self.V), fd.Function(self.W, name="c")
        self.mesh, (self.x, self.y) = mesh, fd.SpatialCoordinate(mesh)

    def energy(self, modulus, temperature):
        strain = fd.sym(fd.grad(self.u)) - temperature * fd.Identity(2)
        return ((1 - self.c) ** 2 + 1e-8) * modulus * fd.inner(strain, strain) * fd.dx(degree=2)

    def solved(self, energy, length):
        is_in_row = abs(self.y - 0.5 - 0.5 / CELLS) < 0.6 / CELLS
        self.c.interpolate(
            fd.conditional(fd.And(self.x < fd.Constant(length + 1e-9), is_in_row), 1, 0)
        )
        fd.solve(fd.derivative(energy, self.u) == 0, self.u, fd.DirichletBC(self.V, 0, (3, 4)))
        return fd.assemble(energy)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("space", [("CG", 1), ("DG", 0)], ids=["nodes", "cells"])
def test_modulus_and_temperature_stay_where_they_are(space):
    plate = CrackedPlate()
    space = fd.FunctionSpace(plate.mesh, *space)
    # Both lie between 0 and 1, as the phase field does.
    modulus, cold = (fd.Function(space).interpolate(0.1 + 0.9 * plate.x**p) for p in (1, 2))
    energy = plate.energy(modulus, -cold)
    shorter, longer = (plate.solved(energy, 0.5 + side / CELLS) for side in (-1, 1))
    plate.solved(energy, 0.5)
    for keywords in ({"radius": 0.2}, {"radius": 0.4, "moving": [plate.u, plate.c]}):
        found = fd.assemble(j_integral(energy, 0, around=(0.5, 0.5), **keywords))
        assert found == pytest.approx((shorter - longer) * CELLS / 2, rel=0.02)


def test_two_fields_that_degrade_must_be_told_apart():
    plate = CrackedPlate()
    pores = fd.Function(plate.W, name="pores")
    with refused("cannot tell which of the Functions 'c' and 'pores'"):
        j_integral(plate.energy((1 - pores) ** 2, 0), 0, 1)
    with refused("moving must be a list"):
        j_integral(plate.energy(1, 0), 0, 1, moving=plate.u)
