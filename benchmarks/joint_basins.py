"""`fit_joint` on real neighbouring basins, beside counting.

A basin and its four nearest neighbours are each ranked over all years, and 8 random years are
fitted on those uniform margins. For all five, the nearest three and the nearest two, the question
is the common level that 12 days of the whole record exceed together.
"""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness

SERIES = ("flow", "rain")
_SITES, _FITTED_YEARS, _DAYS = (5, 3, 2), 8, 12
_FEWEST_YEARS, _WHOLE_YEAR = 30, 350
# In order of their numbers, every second basin set the constants. Neighbours are of the same half.
_HALVES = {"Basins that played no part in the choices": 1, "Basins that set the constants": 0}


def main(run: harness.Run) -> None:
    options = run.options
    if options.data is None or not (folder := options.data / "basins").is_dir():
        print("The basins are absent, so nothing is scored.")
        return
    for name, half in _HALVES.items():
        rows = []
        for number, (series, ranks) in enumerate(neighbourhoods(folder, half, options.quick)):
            for draw in range(options.replicates or 1):
                rows += [{"series": series, **each} for each in errors(ranks, [number, draw])]
        table = pd.DataFrame(rows).set_index(["series", "sites"])
        means = table.abs().assign(signed=table["fit_joint"]).groupby("series").mean()
        run.show(f"{name}: mean errors of {len(table)} log probabilities", means)


def neighbourhoods(folder: Path, half: int, quick: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    """For each basin and series, the ranks of five basins on the days that all have."""
    sites = pd.read_csv(folder / "sites.csv", dtype={"site": str}).sort_values("site")[half::2]
    sites = sites[: 5 if quick else None].set_index("site")
    daily = {
        site: pd.read_csv(folder / "daily" / f"{site}.csv.gz", index_col="date", parse_dates=True)
        for site in sites.index
    }
    for _, centre in sites[: 1 if quick else None].iterrows():
        east = (sites["lon"] - centre["lon"]) * math.cos(math.radians(centre["lat"]))
        nearest = np.hypot(east, sites["lat"] - centre["lat"]).nsmallest(max(_SITES)).index
        for series in SERIES[: 1 if quick else None]:
            table = pd.DataFrame({site: daily[site][series] for site in nearest}).dropna()
            if len(table) >= _FEWEST_YEARS * _WHOLE_YEAR:
                yield series, table.rank() / (len(table) + 1)


def trial(ranks: pd.DataFrame, seed: list[int]) -> tuple[pd.DataFrame, list[dict[str, float]]]:
    """The days to fit, and the levels to ask about."""
    year = ranks.index.year
    whole = year.value_counts().sort_index().loc[lambda days: days >= _WHOLE_YEAR].index
    years = np.random.default_rng(seed).choice(whole, _FITTED_YEARS, replace=False)
    least = [ranks.iloc[:, :size].min(axis=1).nlargest(_DAYS + 1) for size in _SITES]
    levels = [
        dict.fromkeys(ranks.columns[:size], each.iloc[-2:].mean())
        for size, each in zip(_SITES, least, strict=True)
    ]
    return ranks[year.isin(years)], levels


def errors(ranks: pd.DataFrame, seed: list[int]) -> Iterator[dict[str, float]]:
    """A count of zero is taken as a half."""
    (days, questions), truth = trial(ranks, seed), math.log(_DAYS / len(ranks))
    with warnings.catch_warnings(action="ignore"):
        fit = jx.fit_joint(days, "uniform")
        for above in questions:
            count = (days[list(above)] > pd.Series(above)).all(axis=1).sum()
            yield {
                "sites": len(above),
                "fit_joint": fit.log_probability(above) - truth,
                "counting": math.log(max(count, 0.5) / len(days)) - truth,
            }
