"""`fit_joint` on real neighbouring basins, beside counting.

A basin and its four nearest neighbours are each ranked over all years, and 8 random years are
fitted on those uniform margins. For all five, the nearest three and the nearest two, the question
is the common level that 12 days of the whole record exceed together. Regions are a basin and its
39 nearest neighbours, and the question is the same for at least 4, 10 and 20 of them.
"""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness

SERIES = ("flow", "rain")
_FITTED_YEARS, _DAYS = 8, 12
# For each size of neighbourhood: how many of the nearest are asked about, and how many of those
# must be above the level.
QUESTIONS = {5: [(5, 5), (3, 3), (2, 2)], 40: [(40, 4), (40, 10), (40, 20)]}
# Regions overlap so much that more of them would add little.
_REGIONS = 10
_FEWEST_YEARS, _WHOLE_YEAR = 30, 350
_DAYS_IN_A_REGION = 18_000
# In order of their numbers, every second basin set the constants. Four neighbours are of the same
# half. A region needs both halves, so only its centre and its years are new.
HALVES = {"Basins that played no part in the choices": 1, "Basins that set the constants": 0}


def main(run: harness.Run) -> None:
    options = run.options
    if options.data is None or not (folder := options.data / "basins").is_dir():
        print("The basins are absent, so nothing is scored.")
        return
    for name, half in HALVES.items():
        for size in list(QUESTIONS)[: 1 if options.quick else None]:
            found = neighbourhoods(folder, half, options.quick, size)
            table = pd.DataFrame(
                {"series": series, **each}
                for number, (series, ranks) in enumerate(found)
                for draw in range(options.replicates or 1)
                for each in errors(ranks, [number, draw])
            ).set_index("series")
            means = table.abs().assign(signed=table["fit_joint"]).groupby("series").mean()
            run.show(f"{name}, {size} at a time: mean errors of {len(table)} logs", means)


def neighbourhoods(
    folder: Path, half: int, quick: bool, size: int = 5
) -> Iterator[tuple[str, pd.DataFrame]]:
    """For each centre and series, the ranks of `size` near basins on the days that all have."""
    sites = pd.read_csv(folder / "sites.csv", dtype={"site": str}, index_col="site").sort_index()
    centres, is_region = sites[half::2][: size if quick else None], size > min(QUESTIONS)
    neighbours = sites if is_region else centres
    daily = {
        site: pd.read_csv(folder / "daily" / f"{site}.csv.gz", index_col="date", parse_dates=True)
        for site in neighbours.index
    }
    if is_region:
        centres = centres[:: math.ceil(len(centres) / _REGIONS)]
    for _, centre in centres[: 1 if quick else None].iterrows():
        east = (neighbours["lon"] - centre["lon"]) * math.cos(math.radians(centre["lat"]))
        by_distance = np.hypot(east, neighbours["lat"] - centre["lat"]).sort_values().index
        for series in SERIES[: 1 if quick else None]:
            # So many basins have few days in common, unless each has nearly all.
            fewest = _DAYS_IN_A_REGION if is_region else 0
            nearest = [site for site in by_distance if daily[site][series].count() >= fewest][:size]
            table = pd.DataFrame({site: daily[site][series] for site in nearest}).dropna()
            if len(table) >= _FEWEST_YEARS * _WHOLE_YEAR:
                yield series, table.rank() / (len(table) + 1)


def trial(ranks: pd.DataFrame, seed: list[int]) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """The days to fit, and the arguments of each question."""
    year = ranks.index.year
    whole = year.value_counts().sort_index().loc[lambda days: days >= _WHOLE_YEAR].index
    years = np.random.default_rng(seed).choice(whole, _FITTED_YEARS, replace=False)
    questions = []
    for nearest, at_least in QUESTIONS[ranks.shape[1]]:
        reached = np.sort(np.sort(ranks.iloc[:, :nearest], axis=1)[:, -at_least])
        level = reached[-_DAYS - 1 :][:2].mean()
        questions.append(
            {"above": dict.fromkeys(ranks.columns[:nearest], level), "at_least": at_least}
        )
    return ranks[year.isin(years)], questions


def true_log_probability(ranks: pd.DataFrame) -> float:
    return math.log(_DAYS / len(ranks))


def errors(ranks: pd.DataFrame, seed: list[int]) -> Iterator[dict[str, float]]:
    """A count of zero is taken as a half."""
    (days, questions), truth = trial(ranks, seed), true_log_probability(ranks)
    with warnings.catch_warnings(action="ignore"):
        fit = jx.fit_joint(days, "uniform")
        for question in questions:
            above = days[list(question["above"])] > pd.Series(question["above"])
            count = (above.sum(axis=1) >= question["at_least"]).sum()
            yield {
                "fit_joint": fit.log_probability(**question) - truth,
                "counting": math.log(max(count, 0.5) / len(days)) - truth,
            }
