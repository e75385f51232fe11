"""How often a 20-year contour from ten years of hours is crossed, and its band holds the truth.

The truth comes from thousands of simulated years. A direction is crossed in a month if that month
has a sea state beyond the contour's tangent. Two storms so rare seldom share a month.
"""

import warnings

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness

PERIOD, YEARS = 20, 10
COLUMNS = ["hs", "tz"]
DEGREES = np.arange(0, 360, 15)
_CYCLONES = {"winter storms": 0.0, "with cyclones": 1.0}
_HOURS_A_MONTH = 730.5
# The truth is simulated in runs of this many years, at seeds that no record has.
_RUN_YEARS, _FIRST_TRUE_SEED = 50, 10**6


def main(run: harness.Run) -> None:
    quick = run.options.quick
    replicates = run.options.replicates or (1 if quick else 100)
    seas = list(_CYCLONES)[-1:] if quick else list(_CYCLONES)
    tables = {sea: study(_CYCLONES[sea], replicates, runs=1 if quick else 160) for sea in seas}
    table = pd.concat(tables, axis=1)
    run.show(f"By direction, from {replicates} records", table)
    run.show("Over the directions", table.agg(["min", "mean", "max"]))


def normals(sea: pd.DataFrame) -> np.ndarray:
    """The directions, as columns of weights that also divide by the standard deviations."""
    angles = np.radians(DEGREES)
    return np.array([np.cos(angles), np.sin(angles)]) / sea[COLUMNS].std().to_numpy()[:, None]


def furthest(vertices: pd.DataFrame, weights: np.ndarray) -> np.ndarray:
    return (vertices[COLUMNS].to_numpy() @ weights).max(axis=0)


def study(cyclones: float, replicates: int, runs: int) -> pd.DataFrame:
    """For each direction, the true rate of crossings over the stated one, and the coverage."""

    def simulate(years: int, seed: int) -> pd.DataFrame:
        return jx.datasets.simulate_sea(years, cyclones=cyclones, seed=seed)[COLUMNS]

    weights = normals(simulate(_RUN_YEARS, _FIRST_TRUE_SEED))
    month_starts = (np.arange(12 * _RUN_YEARS) * _HOURS_A_MONTH).astype(int)
    parts = []
    for number in range(runs):
        projections = weights.T @ simulate(_RUN_YEARS, _FIRST_TRUE_SEED + number).to_numpy().T
        parts.append(np.maximum.reduceat(projections, month_starts, axis=1))
    monthly_maxima = np.concatenate(parts, axis=1)
    stated_count = runs * _RUN_YEARS / PERIOD
    truth = np.quantile(monthly_maxima, 1 - 1 / (12 * PERIOD), axis=1)

    ratios, covered = [], []
    for seed in range(replicates):
        with warnings.catch_warnings(action="ignore"):
            fit = jx.fit_contour(simulate(YEARS, seed), COLUMNS)
        tangents, band = furthest(fit.contour(PERIOD), weights), fit.band(PERIOD)
        ratios.append((monthly_maxima > tangents[:, None]).sum(axis=1) / stated_count)
        lower, upper = (furthest(band.loc[edge], weights) for edge in ("lower", "upper"))
        covered.append((lower <= truth) & (truth <= upper))
    columns = {
        "mean ratio": np.mean(ratios, axis=0),
        "its error": np.std(ratios, axis=0) / np.sqrt(replicates),
        "median ratio": np.median(ratios, axis=0),
        "covered": np.mean(covered, axis=0),
    }
    return pd.DataFrame(columns, pd.Index(DEGREES, name="degrees"))
