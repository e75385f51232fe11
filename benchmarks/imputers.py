"""The paper's comparison of imputers on Amaurot.csv, its changepoint, and multiple imputation."""

import warnings

import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.paper_models import GPD_MODELS, PER_YEAR, THRESHOLD

_ANGLE = "WindDirection"
# Belzile, Hazra and Yadav. Their table has the last two columns swapped, except for the first row.
_PAPER = pd.DataFrame(
    [
        [3.00, 3.78, 5.56, 1.19, 0.71, 1.01],
        [4.23, 5.24, 5.77, 1.29, 1.11, 1.62],
        [4.41, 5.73, 7.70, 1.50, 0.77, 1.35],
        [3.08, 3.91, 5.44, 1.23, 0.73, 1.04],
    ],
    ["gam", "median", "mice", "forest"],
    ["V1", "V2", "V3", "V4", _ANGLE, "WindSpeed"],
)


def main(run: harness.Run) -> None:
    options = run.options
    warnings.simplefilter("ignore", jx.DataWarning)
    if options.quick or options.data is None:
        print("Data: simulated Utopia")
        days = jx.datasets.simulate_utopia(1000 if options.quick else 21_000, missing=0.02)
    else:
        days = jx.datasets.load_eva2023(options.data / "eva2023").amaurot
    change = jx.find_changepoint(days, _ANGLE, angles=_ANGLE)
    print(change.summary())
    methods = ["median", "mice"] if options.quick else list(_PAPER.index)
    errors = jx.compare_imputers(days, methods, angles=_ANGLE)
    run.show("errors", errors)
    run.show("over the paper's", errors / _PAPER)
    if not options.quick:
        _pool(days.assign(CP=change.regimes))


def _pool(days: pd.DataFrame) -> None:
    tables = jx.fit_imputer(days, "mice", response="Y", angles=_ANGLE).draws(20)
    threshold = jx.fit_threshold(tables[0], "Y", 0.95, THRESHOLD, THRESHOLD)
    model = jx.fit_pot(tables[0], "Y", threshold, *GPD_MODELS[5], per_year=PER_YEAR)
    pooled, time = harness.seconds(lambda: jx.pool_imputations(model, tables))
    each = [
        fit.return_level(200, method="delta")["estimate"].item() for fit in pooled.models.values()
    ]
    print(f"Model 5 refitted to 20 imputations in {time:.1f} s")
    print(f"200-year levels from {min(each):.1f} to {max(each):.1f}; pooled:")
    print(pooled.return_level(200).round(1))
