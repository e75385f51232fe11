"""Daily rain over a square region, for trying `fit_spatial` where the truth is known.

Each day has a Gaussian field with the correlation exp{-(h / 150 km)^1.5} at the distance h. A place
is dry if its value is below the median. Otherwise its rain is generalized Pareto, with a shape of
0.1 and a scale that rises from 5 mm in the west to 8 mm in the east. Like real storms, the rarer
ones are the more local. None of the models of `fit_spatial` is exactly this one.
"""

from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.distributions.exponential_scale import exponential_to_excess
from jaxtremes.errors import InputError
from jaxtremes.multivariate.places import read_places

_SIDE_KM, _RANGE_KM, _SMOOTHNESS = 300.0, 150.0, 1.5
_WESTERN_SCALE, _EASTERN_SCALE, _SHAPE = 5.0, 8.0, 0.1
# The share of each place's variance that is its own, as a gauge's error is.
_NUGGET = 0.02


def simulate_storms(
    sites: int | pd.DataFrame = 20, years: int = 30, *, persistence: float = 0.0, seed: int = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate daily rain, in mm, at gauges in a square of 300 km.

    Args:
        sites: The number of gauges, which are placed at random; or a table of their `x_km` and
            `y_km`, such as one that this function returned.
        years: The length of the record, which starts in 1980.
        persistence: The correlation of one day's field with the next, from 0 to under 1.
        seed: It fixes the places and the rain.

    Returns:
        The rain, with a column for each gauge and dates as its index; and the gauges' places.

    Examples:
        >>> import jaxtremes as jx
        >>> rain, places = jx.datasets.simulate_storms(sites=3, years=2)
        >>> rain.shape, places.columns.tolist()
        ((731, 3), ['x_km', 'y_km'])
    """
    from scipy.signal import lfilter
    from scipy.special import log_ndtr

    rng, years = checks.rng(seed), checks.whole_number(years, "years")
    if not 0 <= checks.number(persistence, "persistence") < 1:
        raise InputError(f"`persistence` must be at least 0 and under 1, not {persistence:g}.")
    places = _places(sites, rng)
    # Seconds reach much further into the future than pandas' default of nanoseconds does.
    first, end = (np.datetime64(year - 1970, "Y") for year in (1980, 1980 + years))
    days = np.arange(first, end, dtype="datetime64[D]").astype("datetime64[s]")
    checks.draw_count(len(days), "years", each=len(places))

    points = places.to_numpy()
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    correlation = (1 - _NUGGET) * np.exp(-((distances / _RANGE_KM) ** _SMOOTHNESS))
    np.fill_diagonal(correlation, 1)
    shocks = rng.standard_normal((len(days), len(points))) @ np.linalg.cholesky(correlation).T
    # The first day keeps its whole variance, so that the autoregression starts in equilibrium.
    shocks[1:] *= np.sqrt(1 - persistence**2)
    fields = lfilter([1], [1, -persistence], shocks, axis=0)

    wet_exponential = np.maximum(-log_ndtr(-fields) - np.log(2), 0)
    scales = np.interp(points[:, 0], [0, _SIDE_KM], [_WESTERN_SCALE, _EASTERN_SCALE])
    rain = scales * exponential_to_excess(wet_exponential, _SHAPE)
    return pd.DataFrame(rain, pd.DatetimeIndex(days, name="date"), places.index), places


def _places(sites: Any, rng: np.random.Generator) -> pd.DataFrame:
    """The argument `sites` as a table of coordinates."""
    if isinstance(sites, pd.DataFrame):
        if sites.columns.tolist() != ["x_km", "y_km"]:
            raise InputError("A table of `sites` must have just the columns x_km and y_km.")
        return read_places(sites, [str(name) for name in sites.index]).table
    count = checks.whole_number(sites, "sites")
    names = [f"G{number:0{len(str(count))}}" for number in range(1, count + 1)]
    return pd.DataFrame(rng.uniform(0, _SIDE_KM, (count, 2)), names, ["x_km", "y_km"])
