"""Compiling our C code."""

import ctypes

from mpi4py import MPI

from firedrake_pfspin._backend.native import load_native

PROBE = """
void probe(void) {}
#if __GNUC__ >= 15
const int is_held_back = 1, is_raised = __builtin_has_attribute(probe, optimize);
#else
const int is_held_back = 0, is_raised = 0;
#endif
"""


def test_only_code_that_is_not_generated_is_optimised_beyond_firedrakes_level(tmp_path):
    (tmp_path / "probe.c").write_text(PROBE)
    written = load_native(MPI.COMM_SELF, tmp_path / "probe.c")
    generated = load_native(MPI.COMM_SELF, PROBE)

    def flag(library, name):
        return ctypes.c_int.in_dll(library, name).value

    assert flag(written, "is_raised") == flag(written, "is_held_back")
    assert not flag(generated, "is_raised")
