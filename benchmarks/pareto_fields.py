"""Exact draws of generalized Pareto fields, in NumPy, for the benchmarks of structured models."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

# Every draw has a sum above this many times the number of sites, so each site's values look like
# those of a record above a high threshold.
_SCALE = 20.0


def scattered_places(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Sites at random in a square of 100 km."""
    names = [f"S{number}" for number in range(count)]
    return pd.DataFrame(rng.uniform(0, 100, (count, 2)), names, ["x_km", "y_km"])


def distances(places: pd.DataFrame, ratio: float = 1.0, degrees: float = 0.0) -> np.ndarray:
    """The distances, shortened along the direction `degrees` for storms with this axis `ratio`."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    points = places.to_numpy() @ [[cos, -sin], [sin, cos]] * [ratio**-0.5, ratio**0.5]
    return cdist(points, points)


def resistances(edges: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The variogram of a graph whose edges, pairs of numbers, have these weights."""
    identity = np.eye(edges.max() + 1)
    incidence = identity[edges[:, 0]] - identity[edges[:, 1]]
    cov = np.linalg.pinv(incidence.T * weights @ incidence, hermitian=True)
    return np.diag(cov) + np.diag(cov)[:, None] - 2 * cov


def draw_fields(
    matrix: np.ndarray, n: int, rng: np.random.Generator, df: float | None = None
) -> pd.DataFrame:
    """Rows with a high sum, from a variogram, or with `df` from an extremal t's correlations."""
    rows, sites = np.arange(n), rng.integers(len(matrix), size=n)
    normal = rng.standard_normal((n, len(matrix)))
    if df is None:
        cov = (matrix[0] + matrix[0][:, None] - matrix)[1:, 1:] / 2
        field = normal @ np.pad(np.linalg.cholesky(cov), (1, 0)).T
        ratios = np.exp(field - field[rows, sites, None] - matrix[sites] / 2)
    else:
        field = normal @ np.linalg.cholesky(matrix).T
        residuals = field - matrix[sites] * field[rows, sites, None]
        ratios = (
            np.maximum(matrix[sites] + residuals / rng.chisquare(df + 1, (n, 1)) ** 0.5, 0) ** df
        )
    values = _SCALE * ratios / ratios.mean(axis=1, keepdims=True) / rng.uniform(size=(n, 1))
    return pd.DataFrame(values).add_prefix("S")
