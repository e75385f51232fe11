"""`fit_contour` with a 20-year contour and its band, from ten years of hours of 2 to 4 columns."""

import warnings

import pandas as pd

import jaxtremes as jx
from benchmarks import harness


def main(run: harness.Run) -> None:
    sea = jx.datasets.simulate_sea(years=3 if run.options.quick else 10)
    for count in (2,) if run.options.quick else (2, 3, 4):

        def job(count: int = count) -> pd.DataFrame:
            with warnings.catch_warnings(action="ignore"):
                fit = jx.fit_contour(sea, sea.columns[:count])
            return pd.concat([fit.contour(20), fit.band(20)])

        measured = run.measure(f"A contour of {count} columns, with its band", job, repeats=3)
        measured.answered(measured.result.max())
