"""Simulated regions of dependent sites, whose return levels are known exactly."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.spatial.distance import cdist

DEPENDENCE = ("independent", "gaussian", "student", "local storms", "one storm")
KINDS = ("flow", "temperature", "uniform rain")


class Region(NamedTuple):
    long: pd.DataFrame
    """A row for each site and year."""
    places: pd.DataFrame
    """By site, with the true parameters."""

    def levels(self, period: float) -> pd.Series:
        location, scale, shape = (self.places[x] for x in ("location", "scale", "shape"))
        return location + scale * special.boxcox(-1 / np.log1p(-1 / period), shape)


def region(
    sites: int, years: int, kind: str = "flow", dependence: str = "gaussian", seed: int = 0
) -> Region:
    """On a square of ten degrees. Each parameter is a smooth surface and a site's own departure."""
    rng = np.random.default_rng(seed)
    points, area = rng.uniform(size=(sites, 2)), np.exp(rng.normal(5, 1.2, sites))
    waves = [_waves(points, rng, 4).ravel() for _ in range(3)]
    level, spread, tail = waves + np.array([[0.4], [0.5], [0.5]]) * rng.normal(size=(3, sites))
    if kind == "flow":
        location = area**0.8 * np.exp(0.5 * level)
        params = location, 0.45 * location * np.exp(0.2 * spread), 0.15 + 0.06 * tail
    elif kind == "temperature":
        params = 32 + 3 * level, 1.6 * np.exp(0.15 * spread), -0.2 + 0.04 * tail
    else:
        params = np.full(sites, 50.0), np.full(sites, 14.0), np.full(sites, 0.1)
    location, scale, shape = (each[:, None] for each in params)
    values = location + scale * special.boxcox(_frechet(points, years, dependence, rng), shape)
    places = pd.DataFrame(
        np.column_stack([10 * points + [0, 40], area, location, scale, shape]),
        pd.Index([f"S{number:05}" for number in range(sites)], name="site"),
        ["lon", "lat", "area", "location", "scale", "shape"],
    )
    long = places.iloc[np.repeat(range(sites), years), :3].reset_index()
    return Region(
        long.assign(year=np.tile(range(2021 - years, 2021), sites), y=values.ravel()), places
    )


def _waves(
    points: np.ndarray, rng: np.random.Generator, frequency: float, count: int = 1
) -> np.ndarray:
    """So many smooth Gaussian fields of variance one."""
    angles = points @ rng.normal(0, frequency, (2, 100))
    return np.hstack([np.cos(angles), np.sin(angles)]) @ rng.normal(0, 0.1, (200, count))


def _frechet(
    points: np.ndarray, years: int, dependence: str, rng: np.random.Generator
) -> np.ndarray:
    own = 1 / rng.exponential(size=(len(points), years))
    if dependence in ("gaussian", "student"):
        regional, local = rng.normal(size=years), rng.normal(size=own.shape)
        normal = 0.5 * regional + 0.7 * _waves(points, rng, 4, years) + np.sqrt(0.26) * local
        if dependence == "gaussian":
            return -1 / special.log_ndtr(normal)
        return -1 / stats.t.logcdf(normal / np.sqrt(rng.chisquare(4, years) / 4), 4)
    if dependence == "independent":
        return own
    # Each site's maximum is the largest of its shares of the storms: a max-stable process.
    centres = rng.uniform(-0.2, 1.2, (40 if dependence == "local storms" else 1, 2))
    shares = special.softmax(-cdist(points, centres) / 0.15, axis=1)
    weight = 0.8 if dependence == "local storms" else 0.6
    for share in weight * shares.T / (1 - weight):
        own = np.maximum(own, share[:, None] / rng.exponential(size=years))
    return (1 - weight) * own
