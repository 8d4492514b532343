"""Scripts with inertia, in two styles that share nothing."""

import firedrake as fd

from firedrake_pfspin import Amplitude, TimeStepper, fracture


class Bar:
    """Steel in m, Pa and s, with AT1. It has separate problems, a scalar displacement, and the
    phase field first, which is 1 where it is intact."""

    young, density, strength, length = 2e11, 8e3, 5e8, 0.1
    speed = (young / density) ** 0.5
    crossing = length / speed

    def __init__(self, cells=200, degree=1, graded=False):
        self.mesh = mesh = fd.IntervalMesh(cells, self.length)
        if graded:
            x = mesh.coordinates.dat.data
            x[:] = x * (1 + 3 * x / self.length) / 4
        self.V = fd.FunctionSpace(mesh, "CG", degree)
        self.u, self.s, self.t = fd.Function(self.V), fd.Function(self.V).assign(1), fd.Constant(0)
        ell = fd.Constant(2 * self.length / cells)
        toughness, strain = 8 * ell * self.strength**2 / (3 * self.young), self.u.dx(0)
        stretch = fd.conditional(strain > 0, strain, 0)
        elastic = self.young / 2 * ((self.s**2 - 1) * stretch**2 + strain**2)
        crack = 3 * toughness / 8 * ((1 - self.s) / ell + ell * self.s.dx(0) ** 2)
        self.energy = (elastic + crack) * fd.dx
        self.mass = self.density * fd.TrialFunction(self.V) * fd.TestFunction(self.V) * fd.dx

    def stepper(self, bcs=(), loads=None, **keywords):
        self.F = fd.derivative(self.energy, self.u) - (loads or 0)
        problems = [
            fd.NonlinearVariationalProblem(fd.derivative(self.energy, self.s), self.s),
            fd.NonlinearVariationalProblem(self.F, self.u, bcs),
        ]
        keywords = {"bounds": {self.s: (0, self.s)}, "energy": self.energy} | keywords
        return TimeStepper(problems, self.mass, t=self.t, loads=loads, **keywords)

    def pushed_by(self, pressure):
        return pressure * fd.TestFunction(self.V) * fd.ds(1)


class Plate:
    """A square of our own model, on a mixed space. Its top is pulled at a speed that rises to the
    right, so a crack starts there."""

    def __init__(self, mesh, rule=fracture.Bounds, length_scale=0.12, **keywords):
        V = fd.VectorFunctionSpace(mesh, "CG", 1)
        self.Z = Z = V * fd.FunctionSpace(mesh, "CG", 1)
        self.z, self.t, (x, _) = fd.Function(Z), fd.Constant(0.0), fd.SpatialCoordinate(mesh)
        material = fracture.Material.from_young_poisson(1.0, 0.25, 1e-4, length_scale)
        self.model = fracture.FractureModel(material, residual_stiffness=1e-8)
        self.rule = rule(self.model, self.z)
        lift = 0.03 * x**2 * Amplitude([(0, 0), (0.2, 1)]).integral(self.t)
        self.bcs = [fd.DirichletBC(Z.sub(0), 0, 3), fd.DirichletBC(Z.sub(0).sub(1), lift, 4)]
        self.problem, self.energy = (
            self.rule.problem(self.bcs),
            self.model.energy(*fd.split(self.z)),
        )
        self.mass = (
            fd.inner(fd.split(fd.TrialFunction(Z))[0], fd.split(fd.TestFunction(Z))[0]) * fd.dx
        )
        keywords = {"bounds": self.rule.bounds, "updates": self.rule.updates} | keywords
        self.solver = TimeStepper(self.problem, self.mass, t=self.t, **keywords)

    def total_energy(self):
        return fd.assemble(self.energy) + self.solver.kinetic_energy
