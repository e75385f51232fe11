"""How often, in percent, a fit of clean and independent values warns of its data."""

import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd
from scipy import stats

import jaxtremes as jx
from benchmarks import harness

_SHAPES, _REPLICATES = (-0.2, 0.1, 0.4), 200
_DAYS = pd.date_range("1990", "2009-12-31")


def _years(count: int, shape: float, seed: int) -> dict[str, Any]:
    return {"y": stats.genextreme(-shape, 10, 2).rvs(count, seed)}


def _days(shape: float, seed: int) -> pd.DataFrame:
    return pd.DataFrame({"y": stats.genpareto(shape).rvs(len(_DAYS), seed)}, _DAYS)


_FITS: dict[str, Callable[[float, int], Any]] = {
    "fit_maxima, 20 years": lambda *law: jx.fit_maxima(_years(20, *law), "y"),
    "fit_maxima, 60 years": lambda *law: jx.fit_maxima(_years(60, *law), "y"),
    "fit_tail, 30 maxima": lambda *law: jx.fit_tail(_years(30, *law), "y", per_year=1),
    "fit_pot, 20 years of days": lambda *law: jx.fit_pot(_days(*law), "y", quantile=0.98),
    "fit_tail, 20 years of days": lambda *law: jx.fit_tail(_days(*law), "y"),
}


def main(run: harness.Run) -> None:
    replicates = 1 if run.options.quick else run.options.replicates or _REPLICATES
    trials = []
    for name, fit in _FITS.items():
        for number, shape in enumerate(_SHAPES):
            for seed in range(number * replicates, (number + 1) * replicates):
                with warnings.catch_warnings(record=True, action="always") as caught:
                    fit(shape, seed).return_level([10, 100], size=500)
                checked = any(each.category is jx.CheckWarning for each in caught)
                trials.append({"fit": name, "shape": shape, "checks": checked, "any": bool(caught)})
    table = 100 * pd.DataFrame(trials).pivot_table(["checks", "any"], "fit", "shape", sort=False)
    run.show(f"{replicates} replicates", table.set_axis([f"{a}, {b}" for a, b in table], axis=1))
