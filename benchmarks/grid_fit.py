"""100,000 cells of 60 maxima through `grid.fit_gev`, beside evd::fgev and SciPy."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import jaxtremes as jx
from benchmarks import harness


def maxima(cells: int, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    shapes, scales = rng.uniform(-0.2, 0.3, (cells, 1)), rng.uniform(2, 9, (cells, 1))
    return 30 + scales * np.expm1(shapes * rng.gumbel(size=(cells, 60))) / shapes


def main(run: harness.Run) -> None:
    quick = run.options.quick
    cells, for_r, for_scipy = (200, 20, 3) if quick else (100_000, 2000, 200)
    values = maxima(cells, 0)
    grid = xr.DataArray(values, dims=["cell", "time"])
    ours = run.measure(f"{cells:,} GEV fits of 60 values", lambda: jx.grid.fit_gev(grid), 3)
    logliks = ours.result["loglik"].to_numpy()
    ours.answered(ours.result["shape"])
    print(f"{np.isnan(logliks).sum()} fits failed")
    evd = run.r("evd", "gev_batch.R", {"samples": pd.DataFrame(values[:for_r])})
    scipy = _scipy(values[:for_scipy]) if run.has_peer("scipy", harness.python_version) else None
    for name, peer in (("evd::fgev", evd), ("SciPy", scipy)):
        if peer is not None:
            lead = logliks[: len(peer)] - peer["loglik"]
            worse = f"it fails or ends 0.01 lower on {(~(lead < 0.01)).sum()} of {len(peer):,}"
            agrees = lead.min() > -harness.loglik_tolerance() and lead.median() < 1e-3
            harness.require(agrees, f"{name}: {worse}")
            harness.compare(ours, f"{name}, scaled", peer["seconds"][0] * cells / len(peer))


def _scipy(samples: np.ndarray) -> pd.DataFrame:
    fits, seconds = harness.seconds(lambda: [stats.genextreme.fit(row) for row in samples])
    logliks = [stats.genextreme.logpdf(x, *fit).sum() for x, fit in zip(samples, fits, strict=True)]
    return pd.DataFrame({"loglik": logliks, "seconds": seconds})
