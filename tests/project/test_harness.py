"""Firedrake's `firedrake-run-split-tests` runs a suite with our settings, and never hangs."""

import os
import shutil

import pytest
from problems import ROOT, shell

SUITE = """
import pytest
from mpi4py import MPI
from ranks import assert_close

world = MPI.COMM_WORLD

@pytest.mark.parametrize("number", range(2))
def test_quick(number): pass

@pytest.mark.slow
def test_long(): pass

@pytest.mark.parallel(2)
def test_values_differ(): assert_close(world.rank, 0)

@pytest.mark.parallel(2)
def test_last_line_differs(): assert world.rank == 0, "a late difference"

@pytest.mark.parallel(2)
def test_one_rank_leaves():
    assert world.rank == 0, "an early difference"
    world.barrier()

@pytest.mark.timeout(2)
@pytest.mark.parallel(3)
def test_deadlock(): world.recv()
"""


@pytest.fixture
def run(tmp_path):
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    shutil.copytree(ROOT / "tests" / "support", tmp_path / "tests" / "support")
    (tmp_path / "tests" / "test_suite.py").write_text(SUITE)
    plain = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    return lambda *words, expect=0: "".join(shell(*words, cwd=tmp_path, env=plain, expect=expect))


def test_slow_tests_run_only_when_asked_for(run):
    printed = run("firedrake-run-split-tests", 1, 2, "tests")
    assert printed.count("= 1 passed") == 2 and "test_long" not in printed
    assert "test_long PASSED" in run("pytest", "-v", "-n0", "-m", "slow")


def test_failure_on_one_rank_is_a_failure_on_all(run):
    printed = run("firedrake-run-split-tests", 2, 1, "tests", "-k", "differ", expect=1)
    assert printed.count("2 failed") == 2 and "failed on ranks: [1]" in printed
    assert "On rank 1" in printed and "a late difference" in printed


def test_rank_that_leaves_the_others_waiting_says_why(run):
    flags = ("-k", "leaves", "-o", "failed_rank_waits=1")
    printed = run("firedrake-run-split-tests", 2, 1, "tests", *flags, expect=1)
    assert "failed on rank 1 alone" in printed and "an early difference" in printed


def test_deadlock_ends_with_its_place(run):
    printed = run("firedrake-run-split-tests", 3, 1, "tests", expect=1)
    assert "Timeout" in printed and "in test_deadlock" in printed
