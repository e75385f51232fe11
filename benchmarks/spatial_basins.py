"""`fit_spatial` on regions of 40 real basins, with all of them gauged and with half of them hidden.

The regions, the fitted years and the questions are those of `joint_basins`. A second table checks
the whole product, with its default margins: the odd years of a region are fitted, with their gaps,
and the events of the even years are counted above the return levels of the region's total.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness, joint_basins

_SIZE = 40
_PERIODS = [2, 10]
# An event of the total ends after this many days below the level.
_RUN_DAYS = 7


def main(run: harness.Run) -> None:
    options = run.options
    if options.data is None or not (options.data / "basins").is_dir():
        print("The basins are absent, so nothing is scored.")
        return
    folder = options.data / "basins"
    sites = pd.read_csv(folder / "sites.csv", dtype={"site": str}, index_col="site")
    warnings.simplefilter("ignore", jx.FitWarning)
    warnings.simplefilter("ignore", jx.DataWarning)
    for name, half in list(joint_basins.HALVES.items())[: 1 if options.quick else None]:
        regions = list(joint_basins.neighbourhoods(folder, half, options.quick, _SIZE))
        table = pd.DataFrame(
            {"series": series, **each}
            for number, (series, ranks) in enumerate(regions)
            for draw in range(options.replicates or 1)
            for each in _errors(ranks, sites.loc[ranks.columns], [number, draw])
        )
        by_series = table.assign(absolute=table["signed"].abs()).groupby(["fitted", "series"])
        run.show(f"{name}: mean errors of the log probability", by_series.mean())
        if half and not options.quick:
            totals = pd.DataFrame(
                {"series": series, **_totals(folder, series, sites.loc[ranks.columns])}
                for series, ranks in regions
            )
            run.show("Events of the total, over those due", totals.groupby("series").mean())


def _errors(ranks: pd.DataFrame, places: pd.DataFrame, seed: list[int]) -> Iterator[dict]:
    """The error of each question's log probability, with all the basins fitted and with half."""
    days, questions = joint_basins.trial(ranks, seed)
    shown = np.random.default_rng(seed).permutation(ranks.columns)[: _SIZE // 2]
    for fitted, columns in {"all": ranks.columns, "half": shown}.items():
        fit = jx.fit_spatial(days[columns], places, margins="uniform").at(places)
        for question in questions:
            error = fit.log_probability(**question) - joint_basins.true_log_probability(ranks)
            yield {"fitted": fitted, "signed": error}


def _totals(folder: Path, series: str, places: pd.DataFrame) -> dict[str, float]:
    """How often the even years' totals pass the levels that the odd years give, over the due."""
    files = {site: folder / "daily" / f"{site}.csv.gz" for site in places.index}
    daily = pd.DataFrame(
        {s: pd.read_csv(f, index_col="date", parse_dates=True)[series] for s, f in files.items()}
    )
    is_odd = daily.index.year % 2 == 1
    fit = jx.fit_spatial(daily[is_odd], places)
    levels = fit.return_level(lambda events: events.sum(axis=1), _PERIODS, size=2)["estimate"]
    totals = daily[~is_odd].dropna().sum(axis=1)
    ratios = {}
    for period, level in levels.items():
        waits = totals.index[totals > level].diff().days
        events = np.sum(~(waits <= _RUN_DAYS))
        ratios[f"{period} years"] = events * period / (len(totals) / 365.25)
    return ratios
