"""Checks of the symmetric matrices that kernels are given, where they are concrete."""

from typing import Any

import numpy as np
from jaxtyping import Array

from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import as_floats, is_concrete, numeric


def symmetric_matrix(value: Any, name: str, diagonal: float | None = None) -> Array:
    """A square symmetric matrix with any given `diagonal`."""
    (array,) = as_floats(value := numeric(value, f"`{name}`"))
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not len(array):
        raise InputError(f"`{name}` must be a square matrix, not an array of shape {array.shape}.")
    if not is_concrete(value):
        return array
    matrix = np.asarray(value)
    if not np.isfinite(matrix).all():
        raise InputError(f"`{name}` has entries that are not finite.")
    slack = np.finfo(array.dtype).eps ** 0.5 * np.abs(matrix).max()
    if (gaps := np.abs(matrix - matrix.T)).max() > slack:
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        raise InputError(
            f"`{name}` must be symmetric, but entry [{i}, {j}] is {matrix[i, j]:g} and "
            f"[{j}, {i}] is {matrix[j, i]:g}."
        )
    if diagonal is not None and (gaps := np.abs(np.diag(matrix) - diagonal)).max() > slack:
        i = gaps.argmax()
        raise InputError(
            f"`{name}` must have {diagonal:g} on its diagonal, but entry [{i}, {i}] is "
            f"{matrix[i, i]:g}."
        )
    return array


def require_definite(matrix: np.ndarray, message: str) -> None:
    """Whatever the units of each row."""
    spread = np.sqrt(np.abs(np.diag(matrix)) + (np.diag(matrix) == 0))
    least = np.linalg.eigvalsh(matrix / np.outer(spread, spread)).min(initial=1)
    if least <= 4 * len(matrix) * np.finfo(spread.dtype).eps:
        raise InputError(
            f"{message} (scaled to a unit diagonal, it has the eigenvalue {least:.3g})."
        )
