"""100,000 cells of 60 maxima with a trend, beside the same cells without; and the trend test."""

import functools

import numpy as np
import pandas as pd
import xarray as xr

import jaxtremes as jx
from benchmarks import harness
from benchmarks.grid_fit import maxima

_WARMING = {"warming": np.linspace(0, 1.1, 60) ** 2}


def main(run: harness.Run) -> None:
    cells = 200 if run.options.quick else 100_000
    steady = xr.DataArray(maxima(cells, 0), dims=["cell", "time"])
    grid, fit = (
        steady + 3 * _WARMING["warming"],
        functools.partial(jx.grid.fit_gev, covariates=_WARMING),
    )
    plain = run.measure(f"{cells:,} cells without a trend", lambda: jx.grid.fit_gev(grid), 3)
    for name, own in {"a shift": False, "a growth": True}.items():
        call = functools.partial(fit, grid, location="warming", proportional=own)
        job = run.measure(f"The same with {name}", call, 3)
        gain = job.result["loglik"] - plain.result["loglik"]
        failed = (
            f"{int(gain.isnull().sum())} fits failed; {job.warm / plain.warm:.2f} times as long"
        )
        harness.require(
            gain.min() > -harness.loglik_tolerance() or gain.quantile(0.001) > -0.01, failed
        )
        if run.options.quick:
            return
    rates = {
        years: {alpha: 100 * float((p_values < alpha).mean()) for alpha in (0.05, 0.01, 0.001)}
        for years in (30, 60)
        for p_values in [
            jx.grid.fit_gev(
                steady[:, :years], covariates={"year": np.arange(years)}, location="year"
            )["p_value"]
        ]
    }
    run.show("Percent of cells without a trend under each p-value, by years", pd.DataFrame(rates))
