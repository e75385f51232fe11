"""Hourly sea states with storms and seasons, for trying `fit_contour` where the truth is known.

A smooth Gaussian process, whose storms last a day or two, gives the significant wave height a
Weibull law with a scale that is largest in January. Given the height, the period is log-normal,
and varies less in higher seas. The wind follows the height, and the current follows the wind
weakly. Any cyclones come in late summer, and add to the height a peak that is generalized Pareto.
The constants are ours, and describe no real site.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.distributions.exponential_scale import exponential_to_excess
from jaxtremes.errors import InputError

_HOURS_A_YEAR = 8766
# The time constants, in hours, of the processes behind the height, period, wind and current.
_MEMORIES = (14.0, 8.0, 4.0, 6.0)
# The height's Weibull law, in metres, and the share by which the season moves its scale.
_CALMEST, _SCALE, _SHAPE, _SEASONAL_SHARE = 0.2, 1.9, 1.4, 0.25
# A cyclone's peak, in metres, and the standard deviation of its bell in time, in hours.
_CYCLONE_SCALE, _CYCLONE_SHAPE, _CYCLONE_HOURS = 2.5, 0.05, 9.0
# The mean and the standard deviation of a cyclone's time of year, as shares of the year.
_CYCLONE_SEASON = (0.68, 0.07)


def simulate_sea(years: int = 10, *, cyclones: float = 0.0, seed: int = 0) -> pd.DataFrame:
    """Simulate hourly sea states, with winter storms.

    Args:
        years: The length of the record, which starts in 2000.
        cyclones: The mean number of cyclones in a year. They give the height a heavier tail.
        seed: It fixes the weather.

    Returns:
        A frame with times as its index, and the significant wave height `hs` (m), the zero-crossing
        period `tz` (s), and the speeds of the `wind` and the `current` (m/s).

    Examples:
        >>> import jaxtremes as jx
        >>> sea = jx.datasets.simulate_sea(years=1)
        >>> len(sea), sea.columns.tolist()
        (8766, ['hs', 'tz', 'wind', 'current'])
    """
    from scipy.special import log_ndtr

    rng, years = checks.rng(seed), checks.whole_number(years, "years")
    if checks.number(cyclones, "cyclones") < 0:
        raise InputError(f"`cyclones` cannot be negative, as {cyclones:g} is.")
    hours = np.arange(checks.draw_count(years * _HOURS_A_YEAR, "years"))
    storminess, swell, gust, drift = (_smooth_noise(len(hours), each, rng) for each in _MEMORIES)

    scale = _SCALE * (1 + _SEASONAL_SHARE * np.cos(2 * np.pi * hours / _HOURS_A_YEAR))
    height = _CALMEST + scale * (-log_ndtr(-storminess)) ** (1 / _SHAPE)
    height += _cyclone_heights(years, cyclones, rng)
    period = (3.2 + 2.2 * height**0.58) * np.exp((0.05 + 0.16 * np.exp(-0.3 * height)) * swell)
    wind = 5.5 * height**0.65 * np.exp((0.08 + 0.25 * np.exp(-0.4 * height)) * gust)
    current = (0.15 + 0.01 * wind) * np.exp(0.3 * drift)
    times = (np.datetime64("2000-01-01T00", "h") + hours).astype("datetime64[s]")
    columns = {"hs": height, "tz": period, "wind": wind, "current": current}
    return pd.DataFrame(columns, pd.DatetimeIndex(times, name="time"))


def _smooth_noise(size: int, memory: float, rng: np.random.Generator) -> Float[np.ndarray, " size"]:
    """A standard Gaussian process: white noise passed twice through an exponential filter."""
    from scipy.signal import lfilter

    decay = np.exp(-1 / memory)
    variance = (1 + decay**2) / (1 - decay**2) ** 3
    # After twenty time constants the filter has forgotten that it started at zero.
    warm_up = int(20 * memory)
    filtered = lfilter([1], [1, -2 * decay, decay**2], rng.standard_normal(warm_up + size))
    return filtered[warm_up:] / np.sqrt(variance)


def _cyclone_heights(years: int, rate: float, rng: np.random.Generator) -> Float[np.ndarray, " n"]:
    """The height that cyclones add at each hour, when they come at this yearly `rate`."""
    heights = np.zeros(years * _HOURS_A_YEAR)
    count = rng.poisson(rate * years)
    times = (rng.integers(years, size=count) + rng.normal(*_CYCLONE_SEASON, count)) * _HOURS_A_YEAR
    peaks = _CYCLONE_SCALE * exponential_to_excess(rng.exponential(size=count), _CYCLONE_SHAPE)
    # Four standard deviations from its centre, a bell is negligible.
    offsets = np.arange(-4 * _CYCLONE_HOURS, 4 * _CYCLONE_HOURS + 1)
    bell = np.exp(-0.5 * (offsets / _CYCLONE_HOURS) ** 2)
    np.add.at(heights, (times[:, None] + offsets).astype(int) % len(heights), peaks[:, None] * bell)
    return heights
