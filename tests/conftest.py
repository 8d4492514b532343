import gc
import os

import pytest
from hypothesis import settings
from quick_compiler import hurry_the_tools, precompile_the_prelude

os.environ.setdefault("FIREDRAKE_DISABLE_OPTIONS_LEFT", "1")
# Compiling is faster without loopy's cache, which lies behind Firedrake's, and with fewer sweeps
# for garbage.
os.environ.setdefault("LOOPY_NO_CACHE", "1")
gc.set_threshold(50_000)
hurry_the_tools()

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def precompiled_prelude(tmp_path_factory):
    """Made for each session, since GCC would not notice a change to PETSc's headers."""
    precompile_the_prelude(tmp_path_factory.mktemp("prelude"))


@pytest.fixture(params=[2, 4, 8], ids="{} lanes".format)
def lanes(request, monkeypatch):
    """Our C code gets vectors of this width, whatever the processor has."""
    from mpi4py import MPI
    from pyop2.configuration import configuration

    from firedrake_pfspin._backend import native

    kind = f"{native.processor_kind()}, {request.param} lanes"
    monkeypatch.setitem(configuration, "cflags", f"-DLANES={request.param}")
    monkeypatch.setattr(native, "processor_kind", lambda: kind)
    assert native.lanes_of(native.load_native(MPI.COMM_WORLD)) == request.param
