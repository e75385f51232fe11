"""Subsets of columns: all of them, or a sample."""

import itertools
import math

import numpy as np


def some_subsets(
    columns: int, size: int, most: int, rng: np.random.Generator
) -> list[tuple[int, ...]]:
    """Every subset of this size, or `most` distinct ones at random."""
    if math.comb(columns, size) <= most:
        return list(itertools.combinations(range(columns), size))
    found: dict[tuple[int, ...], None] = {}
    while len(found) < most:
        found[tuple(sorted(rng.choice(columns, size, replace=False).tolist()))] = None
    return list(found)
