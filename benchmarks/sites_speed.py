"""`fit_sites` on 1,000 and on 10,000 sites of 60 years, with their return levels."""

import functools
import warnings

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.site_laws import region


def main(run: harness.Run) -> None:
    for sites in (40,) if run.options.quick else (1000, 10_000):
        truth = region(sites, 60)
        job = run.measure(f"{sites:,} sites of 60 years", functools.partial(levels, truth.long), 2)
        job.answered(job.result["estimate"])
        error = np.median(abs(job.result["estimate"].to_numpy() / truth.levels(50) - 1))
        harness.require(error < 0.2, f"The median error of the 50-year levels is {error:.1%}.")


def levels(long: pd.DataFrame) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):
        return jx.fit_sites(long, "y", "site", ["lon", "lat"], covariates=["area"]).return_level(50)
