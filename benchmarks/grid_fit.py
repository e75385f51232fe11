"""100,000 cells of 60 maxima through `grid.fit_gev`, beside evd::fgev and SciPy."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import jaxtremes as jx
from benchmarks import harness


def _maxima(cells: int, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    shapes, scales = rng.uniform(-0.2, 0.3, (cells, 1)), rng.uniform(2, 9, (cells, 1))
    return 30 + scales * np.expm1(shapes * rng.gumbel(size=(cells, 60))) / shapes


def main() -> None:
    quick = harness.arguments(__doc__).quick
    cells, for_r, for_scipy = (200, 20, 3) if quick else (100_000, 2000, 200)
    values = _maxima(cells, 0)
    ours = harness.measure(lambda: jx.grid.fit_gev(xr.DataArray(values, dims=["cell", "time"])), 3)
    logliks = ours.result["loglik"].to_numpy()
    print(
        f"jaxtremes: {cells:,} fits, {np.isnan(logliks).sum()} failed; first call "
        f"{ours.first:.2f} s, warm {ours.warm:.2f} s; peak memory {harness.peak_gigabytes():.2f} GB"
    )
    evd = harness.run_r("evd", "gev_batch.R", {"samples": pd.DataFrame(values[:for_r])})
    for name, peer in (("evd::fgev", evd), ("SciPy", _scipy(values[:for_scipy]))):
        if peer is not None:
            lead = logliks[: len(peer)] - peer["loglik"]
            worse = f"it fails or ends 0.01 lower on {(~(lead < 0.01)).sum()} of {len(peer):,}"
            harness.require(lead.min() > -1e-6 and lead.median() < 1e-3, f"{name}: {worse}")
            harness.report_ratio(f"{name}, scaled", peer["seconds"][0] * cells / len(peer), ours)
    if not quick:
        _lazily(1_000_000, cells // 2)


def _scipy(samples: np.ndarray) -> pd.DataFrame:
    fits, seconds = harness.seconds(lambda: [stats.genextreme.fit(row) for row in samples])
    logliks = [stats.genextreme.logpdf(x, *fit).sum() for x, fit in zip(samples, fits, strict=True)]
    return pd.DataFrame({"loglik": logliks, "seconds": seconds})


def _lazily(cells: int, chunk: int) -> None:
    import dask.array as da
    from dask.delayed import delayed

    parts = (delayed(_maxima)(chunk, seed) for seed in range(cells // chunk))
    lazy = da.concatenate([da.from_delayed(part, (chunk, 60), float) for part in parts])
    fit = jx.grid.fit_gev(xr.DataArray(lazy, dims=["cell", "time"]))
    _, seconds = harness.seconds(lambda: float(fit["shape"].mean()))
    print(
        f"{cells:,} cells in Dask chunks of {chunk:,}: {seconds:.1f} s; peak memory "
        f"{harness.peak_gigabytes():.2f} GB"
    )


if __name__ == "__main__":
    main()
