"""The search for the nearest of many points."""

import numpy as np
from scipy.spatial import KDTree


def search_tree(points: np.ndarray) -> KDTree:
    """A tree that splits at midpoints.

    By default it splits just above a median, and just above 0 lies a subnormal number. A kernel
    from GCC 12 or older makes the process take those for 0, and SciPy then recurses until it
    crashes.
    """
    return KDTree(points, balanced_tree=False)
