"""The derivatives by invariants against UFL's own."""

import firedrake as fd
import numpy as np
import pytest

from firedrake_pfspin.fracture import (
    FractureModel,
    History,
    Material,
    Penalty,
    spectral,
    spectral_sliding,
)


class Plain(FractureModel):
    """A subclass, which is left to UFL."""


def assembled(kind, rule, mesh, **options):
    space = fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1)
    z, numbers = fd.Function(space), np.random.default_rng(0)
    u, c = fd.split(z)
    work = (u[0] ** 2 + c * u[1]) * fd.dx(degree=2)
    model = kind(Material(1.5, 0.8, 0.3, 0.2), residual_stiffness=0.01, **options)
    problem = rule(model, z).problem([], work)
    for field, low in zip(z.subfunctions, (-1, 0), strict=True):
        field.dat.data[...] = numbers.uniform(low, 1, field.dat.data.shape)
    forces = np.concatenate([part.ravel() for part in fd.assemble(problem.F).dat.data_ro])
    return forces, fd.assemble(problem.J, mat_type="aij").petscmat[:, :]


@pytest.mark.parametrize(
    "rule, shape, options",
    [
        (Penalty, (4, 4), {"split": spectral}),
        (History, (4, 4), {"split": spectral, "plane_stress": True}),
        (Penalty, (3, 3, 3), {"split": spectral}),
        (Penalty, (4, 4), {"split": spectral_sliding}),
        (History, (4, 4), {"split": spectral_sliding, "plane_stress": True}),
    ],
)
def test_residual_and_jacobian_are_ufls(rule, shape, options):
    mesh = (fd.UnitSquareMesh if len(shape) == 2 else fd.UnitCubeMesh)(*shape)
    ours, expected = (assembled(kind, rule, mesh, **options) for kind in (FractureModel, Plain))
    for values, reference in zip(ours, expected, strict=True):
        np.testing.assert_allclose(values, reference, atol=1e-10 * np.abs(reference).max())


def test_energy_that_a_subclass_adds_is_in_the_problem():
    class Sprung(FractureModel):
        def energy(self, u, c):
            return super().energy(u, c) + fd.inner(u, u) * fd.dx(degree=2)

    mesh = fd.UnitSquareMesh(2, 2)
    z = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1))
    z.subfunctions[0].assign(1)
    problem = Penalty(Sprung(Material(1.5, 0.8, 0.3, 0.2)), z).problem([])
    assert fd.assemble(problem.F).dat.data_ro[0].sum() == pytest.approx(4)
