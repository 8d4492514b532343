"""SIGTERM reaches its handler, whichever library is at work."""

import signal

import pytest
from mpi4py import MPI
from problems import ROOT, shell
from pytest_mpi import parallel_assert

from firedrake_pfspin.cases import load_case, run_case
from firedrake_pfspin.cases.run import run
from firedrake_pfspin.cases.run.interruption import Interrupted

#: Its thread waits until another library's handler is in place, as METIS's is.
SCRIPT = """
import ctypes, os, signal, sys, threading, time
from firedrake import *
from firedrake_pfspin import preset


def handler():
    action = (ctypes.c_void_p * 32)()
    ctypes.CDLL(None).sigaction(int(signal.SIGTERM), None, action)
    return action[0]


def send():
    while handler() == ours:
        time.sleep(0.001)
    os.kill(os.getpid(), signal.SIGTERM)


signal.signal(signal.SIGTERM, lambda *_: print("received"))
ours = handler()
mesh = UnitSquareMesh(120, 120)
Z = VectorFunctionSpace(mesh, "CG", 1) * FunctionSpace(mesh, "CG", 1)
u, c = split(z := Function(Z))
energy = ((1 - c) ** 2 * inner(grad(u), grad(u)) + c**2 + inner(grad(c), grad(c))) * dx(degree=2)
bcs = [DirichletBC(Z.sub(0), 0, 3), DirichletBC(Z.sub(0).sub(1), 0.1, 4)]
threading.Thread(target=send, daemon=True).start()
solve(derivative(energy, z) == 0, z, bcs, solver_parameters=preset("fast"))
print("damage", round(assemble(c * dx), 3))
"""


def test_scripts_handler_gets_a_signal_that_comes_while_a_matrix_is_ordered(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    assert shell("python", tmp_path / "script.py")[0].split() == ["received", "damage", "0.01"]


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("moment", ["prepare", "_record", "draw_figures"])
def test_signal_before_the_first_step_or_after_the_last(moment, tmp_path, monkeypatch):
    task = getattr(run, moment)

    def signalled(*arguments):
        signal.raise_signal(signal.SIGTERM)
        return task(*arguments)

    case = load_case(ROOT / "tests" / "data" / "plain-slit.toml").updated(
        {"output": {"figures": True}}
    )
    folder, handler = MPI.COMM_WORLD.bcast(tmp_path), signal.getsignal(signal.SIGTERM)
    with monkeypatch.context() as patch, pytest.raises(Interrupted) as caught:
        patch.setattr(run, moment, signalled)
        run_case(case, folder, quiet=True)
    assert caught.value.signal_number == signal.SIGTERM
    parallel_assert(not signal.pthread_sigmask(signal.SIG_BLOCK, []) and not signal.sigpending())
    parallel_assert(handler in (None, signal.getsignal(signal.SIGTERM)))
    assert len(run_case(case, folder, resume=True, quiet=True)) == 8
