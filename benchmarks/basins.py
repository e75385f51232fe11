"""`fit_tail`'s return levels on real river basins, beside a GEV fitted by L-moments.

Each series with 50 years that are 99% complete is fitted on 20 of them, drawn at random. Its 10-
and 50-year levels are scored by pinball loss on the other years' maxima, in units of the mean
absolute difference between the site's maxima. A ratio below one beats L-moments.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import jaxtremes as jx
from benchmarks import harness
from benchmarks.record_laws import RECORD_LAWS

PERIODS = np.array([10, 50])
FITTED_YEARS, _FEWEST_YEARS, _COMPLETE = 20, 50, 0.99
_DRAWS = 10


def main(run: harness.Run) -> None:
    options = run.options
    draws = 1 if options.quick else options.replicates or _DRAWS
    for name, basins in basin_groups(options).items():
        rows = [
            {"site": site, "series": column, **scores}
            for number, (site, basin) in enumerate(basins)
            for place, column in enumerate(basin.columns.drop("date"))
            for scores in score_series(basin, column, draws, np.random.default_rng([number, place]))
        ]
        run.show(f"{name}, {draws} draws of 20 years", summarise(pd.DataFrame(rows)))


def basin_groups(options: harness.Options) -> dict[str, Iterator[tuple[str, pd.DataFrame]]]:
    folder = None if options.data is None else options.data / "basins" / "daily"
    files = [] if folder is None else sorted(folder.glob("*.csv.gz"))
    if options.quick or not files:
        print("The basins are not used, so these records are simulated.")
        laws = list(RECORD_LAWS)[: 1 if options.quick else 4]
        return {"Simulated rivers": ((name, RECORD_LAWS[name].record(56, 0)) for name in laws)}
    # In order of their numbers, every second basin set the constants of `fit_tail`.
    halves = {"Basins that played no part in the choices": 1, "Basins that set the constants": 0}
    return {
        name: (
            (f.name.split(".")[0], pd.read_csv(f, parse_dates=["date"])) for f in files[first::2]
        )
        for name, first in halves.items()
    }


def score_series(
    basin: pd.DataFrame, column: str, draws: int, rng: np.random.Generator
) -> Iterator[dict[str, Any]]:
    year = basin["date"].dt.year
    if len(maxima := whole_maxima(basin, column)) == 0:
        return
    unit = mean_difference(maxima.to_numpy())
    for _ in range(draws):
        fitted = rng.choice(maxima.index, FITTED_YEARS, replace=False)
        with warnings.catch_warnings(action="ignore"):
            fit = jx.fit_tail(basin.loc[year.isin(fitted), ["date", column]], column)
            ours = fit.return_level(PERIODS.tolist(), definition="annual_maximum")["estimate"]
        held_out = maxima.drop(fitted).to_numpy()[:, None]
        for method, levels in ("ours", ours.to_numpy()), ("peer", l_moment_levels(maxima[fitted])):
            yield from scores_of(method, held_out - levels, unit)


def whole_maxima(basin: pd.DataFrame, column: str) -> pd.Series:
    """By year; none unless the series has enough years that are complete."""
    by_year = basin[column].groupby(basin["date"].dt.year.rename("year"))
    maxima = by_year.max()[by_year.count() >= _COMPLETE * 365.25]
    return maxima.iloc[: None if len(maxima) >= _FEWEST_YEARS else 0]


def mean_difference(values: np.ndarray) -> float:
    return np.abs(values[:, None] - values).sum() / len(values) / (len(values) - 1)


def scores_of(method: str, errors: np.ndarray, unit: float) -> Iterator[dict[str, Any]]:
    """`errors` has the held-out maxima less the level of each period."""
    losses = np.maximum((1 - 1 / PERIODS) * errors, -errors / PERIODS).mean(axis=0) / unit
    for period, loss, beyond in zip(PERIODS, losses, (errors > 0).mean(axis=0), strict=True):
        yield {"method": method, "period": period, "loss": loss, "exceeded": beyond}


def l_moment_levels(maxima: Any) -> np.ndarray:
    """With the approximation of Hosking, Wallis and Wood (1985), whose k is minus the shape."""
    x = np.sort(maxima)
    below, count = np.arange(len(x)), len(x)
    first = np.mean(x * below / (count - 1))
    second = np.mean(x * below * (below - 1) / (count - 1) / (count - 2))
    l_scale = 2 * first - x.mean()
    c = l_scale / (3 * second - x.mean()) - np.log(2) / np.log(3)
    k = 7.859 * c + 2.9554 * c**2
    scale = l_scale * k / (1 - 2**-k) / special.gamma(1 + k)
    return x.mean() + scale / k * (special.gamma(1 + k) - (-np.log1p(-1 / PERIODS)) ** k)


def summarise(scores: pd.DataFrame) -> pd.DataFrame:
    """The ratio's standard error is between sites."""
    keys = ["series", "period"]
    sites = scores.pivot_table("loss", [*keys, "site"], "method")
    means = sites.groupby(keys).mean()
    ratio = means["ours"] / means["peer"]
    surplus = sites["ours"] - sites["peer"].mul(ratio)
    exceeded = scores[scores["method"] == "ours"].groupby(keys)["exceeded"].mean()
    columns = {
        "sites": sites.groupby(keys).size(),
        "ratio": ratio,
        "error": surplus.groupby(keys).sem() / means["peer"],
        "exceeded_percent": 100 * exceeded,
    }
    return pd.DataFrame(columns)
