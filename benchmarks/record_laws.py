"""Generators of seasonal, serially dependent records. A long run of each gives its true levels."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, special, stats

_DAYS = 365


class RecordLaw(NamedTuple):
    simulate: Callable[[np.ndarray, np.random.Generator], np.ndarray]
    """From each row's angle in the year to its value."""
    rows_a_day: int = 1

    def record(self, years: int, seed: int) -> pd.DataFrame:
        """With the columns `date` and `y`. A year before it starts is thrown away."""
        step = pd.Timedelta(days=1) / self.rows_a_day
        dates = pd.date_range("1949", str(1950 + years), freq=step, inclusive="left")
        days = (dates - dates[0]) / pd.Timedelta(days=1)
        values = self.simulate(2 * np.pi * days.to_numpy() / 365.25, np.random.default_rng(seed))
        return pd.DataFrame({"date": dates, "y": values})[dates.year > 1949].reset_index(drop=True)


class Truth(NamedTuple):
    maxima: np.ndarray
    largest: np.ndarray
    """The largest rows, from the top down."""
    rows: int

    def level(self, period: float) -> float:
        return float(np.quantile(self.maxima, 1 - 1 / period))

    def quantile(self, probability: float) -> float:
        return float(self.largest[round((1 - probability) * self.rows)])


@functools.cache
def truth_of(name: str, years: int) -> Truth:
    """From about that many years, in pieces. Their seeds are no replicate's."""
    law, maxima, largest = RECORD_LAWS[name], [], []
    per_year, each = _DAYS * law.rows_a_day, 1000 // law.rows_a_day
    angle = 2 * np.pi * np.arange((each + 1) * per_year) / per_year
    for piece in range(-(-years // each)):
        values = law.simulate(angle, np.random.default_rng([1, piece]))[per_year:]
        maxima.append(values.reshape(each, per_year).max(axis=1))
        largest.append(np.partition(values, -len(values) // 250)[-len(values) // 250 :])
    rows = len(maxima) * each * per_year
    return Truth(np.concatenate(maxima), np.sort(np.concatenate(largest))[::-1], rows)


def _reservoir(inflow: np.ndarray, kept: float) -> np.ndarray:
    return signal.lfilter([1 - kept], [1, -kept], inflow)


def _red_noise(size: int, correlation: float, rng: np.random.Generator) -> np.ndarray:
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=size))


def _slow_river(angle: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Winter storms pass through two reservoirs, so floods last for weeks."""
    wet = rng.uniform(size=len(angle)) < 0.25 + 0.15 * np.cos(angle)
    rain = wet * stats.genpareto(0.15).rvs(len(angle), rng) * (1 + 0.4 * np.cos(angle))
    return 5 + 200 * _reservoir(_reservoir(rain, 0.75), 0.95)


def _flashy_river(angle: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Heavy-tailed summer storms, which run off more when the ground is wet."""
    stormy = rng.uniform(size=len(angle)) < 0.06 - 0.05 * np.cos(angle)
    soil = np.exp(0.4 * _red_noise(len(angle), 0.98, rng))
    return 0.2 + 30 * _reservoir(stormy * stats.genpareto(0.3).rvs(len(angle), rng) * soil, 0.5)


def _snowmelt_river(angle: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One long flood each spring, whose size is set by the winter."""
    snow = np.exp(0.3 * _red_noise(len(angle), 0.995, rng))
    melt = np.exp(6 * (np.cos(angle - 2.4) - 1) + 0.2 * _red_noise(len(angle), 0.85, rng))
    return 10 + 300 * snow * melt


def _temperature(angle: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Spells of a few days, in summers that are hot or cool as a whole."""
    anomaly = 3.2 * _red_noise(len(angle), 0.7, rng) + _red_noise(len(angle), 0.985, rng)
    return 16 - 11 * np.cos(angle - 0.3) + (1 + 0.2 * np.cos(angle)) * anomaly


def _waves(angle: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Hourly Weibull heights, with winter storms of a day or two and a buoy's noise."""
    smooth = _reservoir(_red_noise(len(angle), 0.97, rng), 0.8) / 0.94
    height = (-special.log_ndtr(-smooth)) ** (1 / 1.5) * (1.8 + 0.7 * np.cos(angle))
    return (0.4 + height) * np.exp(0.04 * rng.normal(size=len(angle)))


def _rain(angle: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Two days in three are dry. Wet spells are heavier in autumn, and a gauge rounds them."""
    chance = special.ndtr(-_red_noise(len(angle), 0.5, rng)) / (0.33 + 0.08 * np.cos(angle))
    amount = stats.genpareto(0.12).isf(np.minimum(chance, 1))
    return np.round(amount * (7 + 2.5 * np.cos(angle - 4.7)), 1)


def _two_seasons(angle: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Many moderate spring floods, and a few tropical storms in autumn that can be far larger."""
    spring = rng.uniform(size=len(angle)) < 0.15 * np.exp(2 * (np.cos(angle - 1.4) - 1))
    autumn = rng.uniform(size=len(angle)) < 0.012 * np.exp(5 * (np.cos(angle - 4.5) - 1))
    sizes = spring * rng.gamma(2, 1, len(angle)) + autumn * rng.exponential(6, len(angle))
    return 1 + 40 * _reservoir(sizes, 0.7)


RECORD_LAWS = {
    "slow river": RecordLaw(_slow_river),
    "flashy river": RecordLaw(_flashy_river),
    "snowmelt river": RecordLaw(_snowmelt_river),
    "two flood seasons": RecordLaw(_two_seasons),
    "temperature": RecordLaw(_temperature),
    "hourly waves": RecordLaw(_waves, 24),
    "rain with dry days": RecordLaw(_rain),
}
