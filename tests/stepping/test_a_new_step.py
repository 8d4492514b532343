"""A new kind of step is one class. It is then cut, adapts and resumes like any other."""

from itertools import islice

import firedrake as fd
import pytest

from firedrake_pfspin.cases.results.checkpoint import Checkpoint, read_adapted_mesh
from firedrake_pfspin.stepping.adaptive.adaptive_step import Adaptive
from firedrake_pfspin.stepping.driver import drive
from firedrake_pfspin.stepping.schedule import Progress, Schedule, Scheduled
from firedrake_pfspin.stepping.state import State
from firedrake_pfspin.stepping.step import Outcome, Step

dx = fd.dx(degree=2)


class Saw(Step):
    """It cuts along y = 0.5 up to x = target, and jams if that is over 0.2 further at once."""

    def __init__(self, mesh):
        Z = fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "CG", 1)
        z, self.blade = fd.Function(Z), fd.Constant(0.0)
        self.c = z.subfunctions[1]
        self.strokes = fd.Function(fd.FunctionSpace(mesh, "DG", 0), name="strokes")
        problem = fd.NonlinearVariationalProblem(fd.derivative(fd.inner(z, z) * dx, z), z)
        self.state = State(problem, updates={self.strokes: self.strokes + 1})
        self.state.add(self.blade)

    def attempt(self, target):
        self.state.begin()
        is_jammed = target > float(self.blade) + 0.2
        self.blade.assign(target)
        x, y = fd.SpatialCoordinate(self.c.function_space().mesh())
        self.c.interpolate(fd.conditional(fd.And(x < self.blade, abs(y - 0.5) < 0.01), 1, 0))
        return Outcome(error=RuntimeError("It jams.") if is_jammed else None)


def sawing(progress, max_cuts=5):
    saw = Adaptive(Saw, fd.UnitSquareMesh(6, 6), cell_size=0.02)

    def record(attempts):
        progress.rows.append({"blade": float(saw.current.blade), "attempts": len(attempts)})

    return saw, drive(saw, Scheduled(Schedule((0.6,), (2,), max_cuts=max_cuts), progress), record)


@pytest.mark.parallel([1, 2])
def test_toy_step_is_cut_adapts_and_resumes(tmp_path):
    path = fd.COMM_WORLD.bcast(tmp_path) / "checkpoint.npz"
    saw, steps = sawing(progress := Progress())
    list(islice(steps, 2))
    assert progress.rows == [{"blade": 0.15, "attempts": 2}, {"blade": 0.3, "attempts": 1}]
    assert saw.refinements > 0
    Checkpoint(path, saw.state.fields, {}).save(progress, saw.level.data)

    resumed, steps = sawing(progress := Progress())
    resumed.move_to(resumed.level.data and read_adapted_mesh(path, resumed.level.data, None))
    vars(progress).update(vars(Checkpoint(path, resumed.state.fields, {}).restore()))
    resumed.current.blade.assign(progress.rows[-1]["blade"])
    list(steps)
    assert [row["blade"] for row in progress.rows] == [0.15, 0.3, 0.45, 0.6]
    assert fd.assemble(resumed.current.strokes * dx) == pytest.approx(4)
    assert fd.assemble(resumed.current.c * dx) < 0.6 * 0.03  # one row of the smallest cells


def test_step_that_cannot_be_cut_leaves_the_last_state():
    saw, steps = sawing(Progress(), max_cuts=0)
    with pytest.raises(RuntimeError, match="It jams"):
        next(steps)
    assert float(saw.current.blade) == fd.norm(saw.current.c) == 0
