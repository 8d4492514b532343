"""Small problems and cases that several test files share."""

import subprocess
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import firedrake as fd
import meshio
import numpy as np
import pytest
from firedrake.petsc import PETSc

from firedrake_pfspin import PfspinError, preset
from firedrake_pfspin._backend.collective import on_root
from firedrake_pfspin.cases import Case, load_case
from firedrake_pfspin.cases.results.folder import frame_files
from firedrake_pfspin.cases.run.by_load import LoadStepper
from firedrake_pfspin.cases.specimen.build import build_specimen
from firedrake_pfspin.cases.specimen.selections import lay_out

ROOT = Path(__file__).parents[2]
#: What a case meant in version 0.2.0, where it said nothing: the paper's model and plain steps.
EARLIER_DEFAULTS = {
    "model": {"crack": "AT2", "split": "spectral", "irreversibility": "penalty"}
    | dict.fromkeys(("correct_toughness", "sharp_tips", "intact_grips", "seams_touch"), False),
    "schedule": {"adaptive": False, "guided": False},
}
TIGHT = {"snes_rtol": 1e-11, "snes_atol": 1e-13, "snes_stol": 0.0}


def accurate(name):
    """A preset that stops on a small scaled residual alone."""
    by_change = {key: 0.0 for key in preset(name) if key.endswith("_diff_tol")}
    return preset(name) | by_change | {"snes_scaled_tol": 1e-9}


class Coupled:
    """A smooth energy of a vector field and a scalar field, which is convex in each."""

    def __init__(self, mesh=None, names=(None, None)):
        self.mesh = mesh or fd.UnitSquareMesh(5, 5)
        self.space = fd.VectorFunctionSpace(self.mesh, "CG", 1, name=names[0]) * fd.FunctionSpace(
            self.mesh, "CG", 1, name=names[1]
        )
        self.z = fd.Function(self.space)
        u, c = fd.split(self.z)
        stretch, self.source = fd.inner(fd.grad(u), fd.grad(u)), fd.Constant(1.0)
        self.energy = (
            (0.1 + (1 - c) ** 2) * stretch / 2
            + fd.inner(u, u) ** 2 / 4
            + (c**2 + 0.05 * fd.inner(fd.grad(c), fd.grad(c)) + c**4 / 2)
            - self.source * 0.2 * u[0]
        ) * fd.dx(degree=4)
        self.pull = fd.DirichletBC(self.space.sub(0).sub(1), 0.5, 4)
        self.bcs = [fd.DirichletBC(self.space.sub(0), 0, 3), self.pull]

    def solver(self, parameters, objective=True, problem=None, **keywords):
        parameters = preset(parameters) if isinstance(parameters, str) else parameters
        problem = fd.NonlinearVariationalProblem(
            fd.derivative(self.energy, self.z),
            self.z,
            self.bcs,
            objective=self.energy if objective else None,
            **(problem or {}),
        )
        return fd.NonlinearVariationalSolver(problem, solver_parameters=parameters, **keywords)

    def residual_norm(self):
        residual = fd.assemble(fd.derivative(self.energy, self.z), bcs=self.bcs)
        with residual.dat.vec_ro as vector:
            return vector.norm()

    def distance_to_newton(self):
        """How far Firedrake's own Newton solver moves z."""
        before = self.z.copy(deepcopy=True)
        self.solver({"snes_atol": 1e-13}, objective=False).solve()
        return fd.errornorm(before, self.z)


def with_subdomain(mesh, marker=7):
    left = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    left.interpolate(fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.5, 1, 0))
    return fd.RelabeledMesh(mesh, [left], [marker])


def view_of(solver, tmp_path):
    viewer = PETSc.Viewer().createASCII(str(tmp_path / "view"))
    solver.snes.view(viewer)
    viewer.destroy()
    return (tmp_path / "view").read_text()


@contextmanager
def refused(pattern):
    """One of our errors, which petsc4py may have wrapped."""
    with pytest.raises((PfspinError, PETSc.Error)) as caught:
        yield
    error = caught.value
    while isinstance(error, PETSc.Error) and error.__cause__:
        error = error.__cause__
    with pytest.raises(PfspinError, match=pattern):
        raise error


def built_in(name, length_scale, steps=None, **changes):
    case = load_case(name).updated({"material": {"length_scale": length_scale}}).updated(changes)
    return replace(case, schedule=case.schedule.with_steps(steps)) if steps else case


def plate(**changes):
    """A square of unit stiffness with few cells, pulled in y and free to contract. It has the
    paper's model and plain steps by default, since their even states have closed forms."""
    case = default_plate(**changes)
    if case.model.strength:
        return case
    earlier = {
        table: {key: value for key, value in values.items() if (table, key) in case.defaulted}
        for table, values in EARLIER_DEFAULTS.items()
    }
    if case.dynamics:
        earlier["model"].pop("irreversibility", None)
    return case.updated(earlier)


def default_plate(**changes):
    """The same square, with a user's defaults."""
    return Case.from_dict(
        {
            "mesh": {"outline": [[0, 0], [1, 0], [1, 1], [0, 1]], "size": 0.25},
            "material": {
                "young_modulus": 1,
                "poisson_ratio": 0.3,
                "toughness": 1,
                "length_scale": 1,
            },
            "support": [{"where": {"y": 0}, "fix": "y"}, {"where": {"x": 0}, "fix": "x"}],
            "load": {"where": {"y": 1}, "displacement": {"y": 1}},
            "schedule": {"loads": 1e-4, "steps": 1},
            "solver": {"options": {"snes_atol": 1e-13, "snes_rtol": 1e-9}},
            "output": {"figures": False},
        }
    ).updated(changes)


def stepper_for(case, solver="fast", comm=fd.COMM_WORLD, **options):
    specimen = build_specimen(case, on_root(comm, lambda: lay_out(case)), comm)
    return LoadStepper(case, specimen, preset(solver) | case.solver.options | options)


def solved(case, solver="fast", comm=fd.COMM_WORLD, **options):
    """The history and the specimen at its end."""
    stepper = stepper_for(case, solver, comm, **options)
    return list(stepper.steps()), stepper.specimen


def column(rows, name):
    return np.array([row[name] for row in rows])


def crack_points(specimen):
    """The broken vertices of a serial specimen of degree 1."""
    return specimen.mesh.coordinates.dat.data_ro[specimen.z.subfunctions[1].dat.data_ro > 0.95]


def broken_points(folder, broken=0.9):
    """The x and the y of those in a run's last frame."""
    frame = meshio.read([*frame_files(folder).values()][-1])
    return frame.points[frame.point_data["phase_field"].ravel() > broken, :2].T


def launch(*words, ranks=1, **keywords):
    command = [*(["mpiexec", "-n", str(ranks)] if ranks > 1 else []), *map(str, words)]
    keywords = {
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
    } | keywords
    return subprocess.Popen(command, text=True, stdin=subprocess.DEVNULL, **keywords)


def shell(*words, expect=0, **keywords):
    """The standard output and error of a command."""
    process = launch(*words, **keywords)
    try:
        out, err = process.communicate()
    finally:
        process.kill()
    assert process.returncode == expect, out[-2000:] + err[-4000:]
    return out, err


def tiny_tension(**changes):
    return built_in(
        "tension",
        0.08,
        14,
        schedule={"loads": 0.0084},
        mesh={
            "size": 0.2,
            "refine": [{"points": [[0.5, 0.5], [1, 0.5]], "margin": 1.5, "structured": True}],
        },
        **changes,
    )
