"""`fit_sites`'s return levels on real river basins, beside a GEV fitted to each by L-moments.

The score is that of `basins`, but all the sites are fitted at once, on the same 20 years. Then each
tenth of the sites is left out in turn, and predicted from the others' whole records.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import basins, harness
from benchmarks.site_laws import region

_DRAWS, _FOLDS = 10, 10
_COORDINATES = ["lon", "lat"]


def main(run: harness.Run) -> None:
    draws = 1 if run.options.quick else run.options.replicates or _DRAWS
    series, places = read_maxima(run.options)
    with warnings.catch_warnings(action="ignore"):
        rows = [
            {"series": name} | row
            for name, maxima in series.items()
            for seed in range(draws)
            for row in score_draw(maxima, places, np.random.default_rng(seed))
        ]
        scores = pd.DataFrame(rows)
        run.show(f"All basins, {draws} draws of 20 years", basins.summarise(scores))
        # In order of their numbers, every second basin was scored to set the constants.
        unseen = scores[scores["site"].isin(places.index[1::2])]
        run.show("Basins whose scores played no part in the choices", basins.summarise(unseen))
        if not run.options.quick:
            table = {name: ungauged(maxima, places) for name, maxima in series.items()}
            run.show("Ungauged 10-year levels, beside the site's own", pd.DataFrame(table).T)


def read_maxima(options: harness.Options) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """For each series, its maxima by year and site; and each site's place."""
    folder = None if options.data is None else options.data / "basins"
    if options.quick or folder is None or not folder.is_dir():
        print("The basins are not used, so these records are simulated.")
        simulated = region(40, 56)
        maxima = simulated.long.pivot_table("y", "year", "site")
        return {"simulated": maxima}, simulated.places
    places = pd.read_csv(folder / "sites.csv", dtype={"site": str}, index_col="site").sort_index()
    days = {
        x: pd.read_csv(folder / "daily" / f"{x}.csv.gz", parse_dates=["date"]) for x in places.index
    }
    series = {
        name: pd.DataFrame({site: basins.whole_maxima(each, name) for site, each in days.items()})
        for name in ("rain", "flow", "tmax")
    }
    series = {name: each.dropna(axis=1, how="all") for name, each in series.items()}
    return series, places.rename(columns={"area_sq_mi": "area"})


def _long(maxima: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    values = maxima.rename_axis(index="year", columns="site").stack().dropna().rename("y")
    return values.reset_index().join(places, "site")


def score_draw(
    maxima: pd.DataFrame, places: pd.DataFrame, rng: np.random.Generator
) -> Iterator[dict[str, Any]]:
    years = rng.choice(maxima.index, basins.FITTED_YEARS, replace=False)
    fit = jx.fit_sites(_long(maxima.loc[years], places), "y", "site", _COORDINATES)
    pooled = fit.return_level(basins.PERIODS.tolist())["estimate"].unstack()
    for site, column in maxima.items():
        unit = basins.mean_difference(column.dropna().to_numpy())
        held_out = column.drop(years).dropna().to_numpy()[:, None]
        alone = basins.l_moment_levels(column[years].dropna())
        for method, levels in (("ours", pooled.loc[site].to_numpy()), ("peer", alone)):
            for row in basins.scores_of(method, held_out - levels, unit):
                yield {"site": site} | row


def ungauged(maxima: pd.DataFrame, places: pd.DataFrame) -> dict[str, float]:
    parts = []
    for fold in range(_FOLDS):
        left_out = maxima.columns[fold::_FOLDS]
        long = _long(maxima.drop(columns=left_out), places)
        fit = jx.fit_sites(long, "y", "site", _COORDINATES, covariates=["area"])
        parts.append(fit.return_level(10, new=places.loc[left_out]).droplevel("period"))
    found = pd.concat(parts).loc[maxima.columns]
    own = maxima.apply(lambda column: basins.l_moment_levels(column.dropna())[0])
    return {
        "median_error_percent": 100 * (found["estimate"] / own - 1).abs().median(),
        "inside_95_percent": 100 * own.between(found["lower"], found["upper"]).mean(),
    }
