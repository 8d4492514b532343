"""What NumPy has only in a slower form."""

import numpy as np


def distinct(values: np.ndarray) -> np.ndarray:
    """As `np.unique`, whose hash table takes many times longer on millions of numbers."""
    ordered = np.sort(values, axis=None)
    is_new = np.ones(len(ordered), dtype=bool)
    is_new[1:] = ordered[1:] != ordered[:-1]
    return ordered if is_new.all() else ordered[is_new]
