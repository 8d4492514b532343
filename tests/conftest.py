import ctypes
import gc
import os
from itertools import takewhile

import pytest
from hypothesis import settings

# The tests run on one machine, and with more ranks than it may have cores. Open MPI 4 and 5.
os.environ.setdefault("OMPI_MCA_rmaps_base_oversubscribe", "1")
os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
os.environ.setdefault("OMPI_MCA_hwloc_base_binding_policy", "none")
os.environ.setdefault("PRTE_MCA_hwloc_default_binding_policy", "none")
os.environ.setdefault("OMPI_MCA_btl", "^tcp")
os.environ.setdefault("FIREDRAKE_DISABLE_OPTIONS_LEFT", "1")
# Compiling is faster without loopy's cache, which lies behind Firedrake's, and with fewer sweeps
# for garbage.
os.environ.setdefault("LOOPY_NO_CACHE", "1")
gc.set_threshold(50_000)

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Open MPI marks the environment of a process that starts it, and then no mpiexec would run."""
    from mpi4py import MPI  # noqa: F401

    # A test that is named runs even if it is slow. That is how its ranks are given a parallel one.
    if config.option.markexpr == "not slow" and all("::" in path for path in config.args):
        config.option.markexpr = ""
    environ = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    names = [entry.partition(b"=")[0] for entry in takewhile(bool, environ)]
    for name in set(names) - set(os.environb):
        os.unsetenv(name)


def pytest_xdist_auto_num_workers():
    """Most of the time goes into compiling kernels. The ranks of a parallel test get no workers."""
    return 0 if "OMPI_COMM_WORLD_SIZE" in os.environ or "PMI_SIZE" in os.environ else 2


@pytest.fixture(params=[2, 4, 8], ids="{} lanes".format)
def lanes(request, monkeypatch):
    """Our C code gets vectors of this width, whatever the processor has."""
    from mpi4py import MPI
    from pyop2.configuration import configuration

    from firedrake_pfspin import native

    kind = f"{native.processor_kind()}, {request.param} lanes"
    monkeypatch.setitem(configuration, "cflags", f"-DLANES={request.param}")
    monkeypatch.setattr(native, "processor_kind", lambda: kind)
    assert native.lanes_of(native.load_native(MPI.COMM_WORLD)) == request.param
