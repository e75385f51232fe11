"""100,000 cells of 60 maxima with a trend, beside the same cells without; and the trend test."""

import functools

import numpy as np
import pandas as pd
import xarray as xr

import jaxtremes as jx
from benchmarks import harness
from benchmarks.grid_fit import maxima

_WARMING = np.linspace(0, 1.1, 60) ** 2


def main(run: harness.Run) -> None:
    cells = 200 if run.options.quick else 100_000
    steady = xr.DataArray(maxima(cells, 0), dims=["cell", "time"])
    grid = steady + 3 * _WARMING
    plain = run.measure(f"{cells:,} cells without a trend", lambda: jx.grid.fit_gev(grid), 3)
    for name in ["a shift", "a growth"][: 1 if run.options.quick else None]:
        job = run.measure(
            f"The same with {name}", functools.partial(fit, grid, name != "a shift"), 3
        )
        job.answered(job.result["shape"])
        gain = job.result["loglik"] - plain.result["loglik"]
        harness.require((gain > -0.01).mean() > 0.999, f"{int(gain.isnull().sum())} fits failed")
        print(f"It takes {(job.warm or 0) / (plain.warm or 1):.2f} times as long.")
    p_values = pd.DataFrame({years: fit(steady[:, :years])["p_value"] for years in (30, 60)})
    rates = {alpha: 100 * (p_values < alpha).mean() for alpha in (0.05, 0.01, 0.001)}
    run.show("Percent of cells without a trend under each p-value, by years", pd.DataFrame(rates))


def fit(grid: xr.DataArray, proportional: bool = False) -> xr.Dataset:
    warming = {"warming": _WARMING[: grid.sizes["time"]]}
    return jx.grid.fit_gev(grid, covariates=warming, location="warming", proportional=proportional)
