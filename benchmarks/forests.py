"""The 10-fold calibration of the three kinds of threshold, and the extremal forest's error."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.paper_models import GPD_MODELS, THRESHOLD, interval_scores, rmse, task_one

_LINEAR = GPD_MODELS[4][0]
_THRESHOLDS: dict[str, Callable[..., Any]] = {
    "linear": partial(jx.fit_linear_threshold, location=_LINEAR),
    "forest": partial(jx.fit_forest_threshold, angles="WindDirection"),
    "additive": partial(jx.fit_threshold, location=THRESHOLD, scale=THRESHOLD),
}


def main(run: harness.Run) -> None:
    options = run.options
    data, validation = task_one(options.data, options.quick)
    quantiles, folds = ([0.95], 2) if options.quick else ([0.95, 0.96, 0.97, 0.98, 0.99], 10)
    for name, fit in list(_THRESHOLDS.items())[: 1 if options.quick else None]:
        fits = {quantile: fit(data, "Y", quantile) for quantile in quantiles}
        scores = {
            f"% below {q}": 100 * jx.validate_threshold(each, folds).share_below
            for q, each in fits.items()
        }
        scores["RMSE at 0.95"] = rmse(fits[0.95].predict(validation), validation["q0.95"])
        run.show(name, pd.DataFrame([scores]))

    rows, trees = (validation[:50], 25) if options.quick else (validation, 200)
    forest = run.measure(
        "Extremal forest",
        lambda: jx.fit_extremal_forest(data, "Y", angles="WindDirection", trees=trees),
        0,
    ).result
    scores = interval_scores(forest, 0.9999, rows, rows["q0.9999"].to_numpy())
    run.show("extremal forest", pd.DataFrame([scores]))
