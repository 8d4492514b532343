"""Assertions on the values that each rank holds."""

import numpy as np
from pytest_mpi import parallel_assert


def assert_close(found, expected, **tolerances):
    """NumPy's `assert_allclose`, which fails on all ranks if it does on one."""
    try:
        np.testing.assert_allclose(found, expected, **tolerances)
        message = ""
    except AssertionError as error:
        message = str(error)
    parallel_assert(not message, message)
