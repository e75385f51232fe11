"""A sea of clustered storms, whose return level in any sector and season is known exactly.

Every four days bring one storm, with a direction and a Weibull peak whose scale depends on that
direction and on the season. The storm's other days are fixed shares of its peak.
"""

import numpy as np
import pandas as pd
from scipy import optimize, stats

PROFILE = np.array([0.8, 1.0, 0.92, 0.7])
STORMS_A_YEAR = 365.25 / len(PROFILE)
DIRECTIONS = stats.vonmises(0.7, loc=np.radians(240))
POWER = 1.5


def scale_at(direction, day, seasonal):
    season = 1 + seasonal * np.cos(2 * np.pi * day / 365.25)
    return (2.5 + 0.6 * np.cos(np.radians(direction - 270))) * season


def simulate(years, seed, seasonal=0.0):
    rng = np.random.default_rng(seed)
    count = round(years * STORMS_A_YEAR)
    dates = pd.date_range("1980", periods=count * len(PROFILE))
    direction = np.degrees(DIRECTIONS.rvs(count, random_state=rng)) % 360
    peak_days = dates.day_of_year[1 :: len(PROFILE)].to_numpy()
    peaks = scale_at(direction, peak_days, seasonal) * rng.weibull(POWER, count)
    columns = {"hs": np.outer(peaks, PROFILE).ravel(), "direction": direction.repeat(len(PROFILE))}
    return pd.DataFrame(columns, dates)


def true_level(period, low=0, width=360, days=range(1, 366), seasonal=0.0):
    """The level that storms from `low` to `low + width` degrees, on these days, pass that often."""
    directions = low + width * (np.arange(400) + 0.5) / 400
    masses = DIRECTIONS.pdf(np.radians(directions)) * np.radians(width) / 400
    scales = scale_at(directions, np.array(days)[:, None], seasonal)

    def rate(level):
        return STORMS_A_YEAR / 365 * np.sum(masses * np.exp(-((level / scales) ** POWER)))

    return optimize.brentq(lambda level: rate(level) - 1 / period, 0, 100)
