"""A few combinations of features, among which every pair of two is."""

import random
from itertools import combinations, product


def pairs_in(row):
    return set(combinations(row.items(), 2))


def covering_array(features, is_allowed):
    """Greedy, and the same on every run."""
    rows = (dict(zip(features, each, strict=True)) for each in product(*features.values()))
    rows = [row for row in rows if is_allowed(row)]
    random.Random(0).shuffle(rows)
    pairs = [pairs_in(row) for row in rows]
    missing, chosen = set().union(*pairs), []
    while missing:
        best = max(range(len(rows)), key=lambda i: len(pairs[i] & missing))
        missing -= pairs[best]
        chosen.append(rows[best])
    return chosen
