"""Resampled rows and folds."""

import numpy as np

from jaxtremes.errors import InputError


def assign_folds(rows: int, folds: int, rng: np.random.Generator) -> np.ndarray:
    """Each row's fold, at random, in sizes that differ by at most one."""
    if folds > rows:
        raise InputError(f"{rows:,} rows cannot fill {folds:,} folds.")
    return rng.permutation(rows) % folds
