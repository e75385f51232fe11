"""How often, in percent, 95% intervals hold the truth under coarse rounding or years of zero."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import jaxtremes as jx
from benchmarks import harness

_PERIODS, _REPLICATES = np.array([10, 100]), 200
_DAYS, _WET, _THRESHOLD, _STEP = pd.date_range("1971", "2010-12-31"), 0.3, 30, 10
_YEARS, _ZERO_SHARE, _SITES = 60, 0.6, 8

_RAIN = {f"GPD rain, shape {shape}": stats.genpareto(shape, 0, 8) for shape in (0, 0.1)}
_OTHER_YEARS = {
    "GEV": stats.genextreme(-0.1, 100, 30),
    "lognormal": stats.lognorm(0.7, 0, 30),
    "gamma": stats.gamma(2, 0, 20),
}


def _pooled(table: pd.DataFrame) -> pd.DataFrame:
    return jx.fit_sites(table, "y").return_level(_PERIODS.tolist()).loc[0]


def _gridded(table: pd.DataFrame) -> pd.DataFrame:
    fit = jx.grid.fit_gev(table.set_index(["site", "year"])["y"].to_xarray(), "year")
    return jx.grid.return_level(fit, _PERIODS.tolist()).isel(site=0).to_dataframe()


def _alone(verb: Callable[..., Any], **options: Any) -> Callable[[pd.DataFrame], pd.DataFrame]:
    def levels(table: pd.DataFrame) -> pd.DataFrame:
        first = table[table["site"] == 0].drop(columns="site")
        return verb(first, "y", **options).return_level(_PERIODS, size=2000)

    return levels


_OF_DAYS = {"fit_pot": _alone(jx.fit_pot, threshold=_THRESHOLD), "fit_tail": _alone(jx.fit_tail)}
_OF_YEARS = {
    "fit_tail": _alone(jx.fit_tail),
    "fit_maxima": _alone(jx.fit_maxima),
    "fit_lmoments": _alone(jx.fit_lmoments),
    "fit_sites": _pooled,
    "grid.fit_gev": _gridded,
}


def main(run: harness.Run) -> None:
    replicates = 1 if run.options.quick else run.options.replicates or _REPLICATES
    trials = []
    for seed in range(replicates):
        rng = np.random.default_rng(seed)
        for name, law in _RAIN.items():
            rain = law.rvs(len(_DAYS), rng) * (rng.uniform(size=len(_DAYS)) < _WET)
            table = pd.DataFrame({"site": 0, "date": _DAYS, "y": _STEP * np.round(rain / _STEP)})
            trials += _trials(
                f"rounded {name}", _OF_DAYS, table, law.isf(1 / (365.25 * _WET * _PERIODS))
            )
        for name, law in _OTHER_YEARS.items():
            table = pd.DataFrame({"site": range(_SITES)}).merge(
                pd.DataFrame({"year": 1960 + np.arange(_YEARS)}), "cross"
            )
            table["y"] = law.rvs(len(table), rng) * (rng.uniform(size=len(table)) > _ZERO_SHARE)
            truth = law.isf(1 / ((1 - _ZERO_SHARE) * _PERIODS))
            trials += _trials(f"zero or {name}", _OF_YEARS, table, truth)
    covered = pd.DataFrame(trials).pivot_table("covered", ["record", "fit"], "period", sort=False)
    run.show(f"{replicates} replicates", (100 * covered).round(1))


def _trials(
    record: str, fits: dict[str, Any], table: pd.DataFrame, truth: np.ndarray
) -> list[dict[str, Any]]:
    """A fit that fails, or gives no interval, counts as one that misses."""
    trials = []
    for name, fit in fits.items():
        try:
            with warnings.catch_warnings(action="ignore"):
                found = fit(table)
            covered = ((found["lower"] <= truth) & (truth <= found["upper"])).tolist()
        except (jx.InputError, jx.FitError):
            covered = [False] * len(_PERIODS)
        pairs = zip(_PERIODS, covered, strict=True)
        trials += [{"record": record, "fit": name, "period": t, "covered": x} for t, x in pairs]
    return trials
