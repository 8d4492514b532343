"""Where a crack is heading, so that small cells can be laid in its way."""

import numpy as np

from firedrake_pfspin._backend.nearest import search_tree

#: In cells: the crack's end, and the stretch behind it that gives the heading.
_END, _STRETCH = 4, 12
#: Their centres are a third of the stretch apart at a tip, a little less at a front in 3D,
#: and together at a flank.
_LEAST_LEAD = 0.15


def way_ahead(alarms: np.ndarray, broken: np.ndarray, cell_size: float, cells: int) -> np.ndarray:
    """Points up to this many `cells` in front of the crack tips that are near the `alarms`."""
    if not len(alarms) or not len(broken):
        return broken[:0]
    tree = search_tree(broken)
    gaps, nearest = tree.query(alarms)
    tips = broken[np.unique(nearest[gaps < _STRETCH * cell_size])]
    if not len(tips):
        return tips
    ends, stretches = (
        np.array([broken[near].mean(axis=0) for near in tree.query_ball_point(tips, r * cell_size)])
        for r in (_END, _STRETCH)
    )
    leads = np.linalg.norm(ends - stretches, axis=1)
    is_tip = leads > _LEAST_LEAD * _STRETCH * cell_size
    headings = (ends - stretches)[is_tip] / leads[is_tip, None]
    distances = cell_size * (_END / 2 + np.arange(cells))
    return (ends[is_tip] + distances[:, None, None] * headings).reshape(-1, broken.shape[1])
