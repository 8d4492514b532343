"""A pytest plugin that fits the tests to plain pytest and to `firedrake-run-split-tests` alike.

pyproject.toml loads it before mpi-pytest, whose import starts MPI.
"""

import ctypes
import faulthandler
import os
import sys
import time
from itertools import takewhile

import pytest

# The tests run on one machine, and with more ranks than it may have cores. Open MPI 4 and 5.
os.environ.setdefault("OMPI_MCA_rmaps_base_oversubscribe", "1")
os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
os.environ.setdefault("OMPI_MCA_hwloc_base_binding_policy", "none")
os.environ.setdefault("PRTE_MCA_hwloc_default_binding_policy", "none")
# Looking for a network takes each process a second.
os.environ.setdefault("OMPI_MCA_pml", "ob1")
os.environ.setdefault("OMPI_MCA_btl", "^tcp,ofi,uct,openib")

from mpi4py import MPI  # noqa: E402

SECONDS_OF_A_SLOW_TEST = 3 * 3600
_WORLD = MPI.COMM_WORLD.Dup()
_STDERR = pytest.StashKey[int]()


def pytest_addoption(parser):
    parser.addini("failed_rank_waits", "Seconds for the other ranks", type="float", default=60.0)


def pytest_configure(config):
    config.stash[_STDERR] = os.dup(sys.stderr.fileno())  # the one that no test captures
    _forget_mpis_environment()


def _forget_mpis_environment():
    """Open MPI marks the environment of a process that starts it, and then no mpiexec would run."""
    environ = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    names = [entry.partition(b"=")[0] for entry in takewhile(bool, environ)]
    for name in set(names) - set(os.environb):
        os.unsetenv(name)


@pytest.hookimpl(tryfirst=True)
def pytest_xdist_auto_num_workers(config):
    """Most of the time goes into compiling kernels. Ranks and jobs fill the cores already."""
    return 0 if _WORLD.size > 1 or (config.getoption("splits") or 1) > 1 else 2


def pytest_collection_modifyitems(config, items):
    """A slow test runs only if `-m` speaks of it, or if it is named, as it is to its own ranks."""
    slow = [item for item in items if item.get_closest_marker("slow")]
    if "slow" in config.option.markexpr or all("::" in path for path in config.args):
        for item in slow:
            item.add_marker(pytest.mark.timeout(SECONDS_OF_A_SLOW_TEST))
    else:
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.hookimpl(tryfirst=True)
def pytest_timeout_set_timer(item, settings):
    """A rank that waits within PETSc runs no Python, which pytest-timeout's own timers need."""
    if _WORLD.size > 1:
        faulthandler.dump_traceback_later(
            settings.timeout, exit=True, file=item.config.stash[_STDERR]
        )
        item.cancel_timeout = faulthandler.cancel_dump_traceback_later
        return True


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """A test fails on all ranks or on none. A rank that has left the others waiting says why."""
    report = yield
    if _WORLD.size > 1 and call.when == "call":
        if not _all_arrive(item.config.getini("failed_rank_waits") if report.failed else None):
            text = f"\n{item.nodeid} failed on rank {_WORLD.rank} alone:\n{report.longreprtext}\n"
            os.write(item.config.stash[_STDERR], text.encode())
            os._exit(1)
        failures = _WORLD.allgather(report.longreprtext if report.failed else None)
        if any(failures) and not report.failed:
            rank = next(rank for rank, text in enumerate(failures) if text)
            report.outcome, report.longrepr = "failed", f"On rank {rank}:\n{failures[rank]}"
    return report


def _all_arrive(seconds):
    arrival, start = _WORLD.Ibarrier(), time.monotonic()
    while not arrival.Test():
        if seconds is not None and time.monotonic() > start + seconds:
            return False
        time.sleep(0.001)
    return True
