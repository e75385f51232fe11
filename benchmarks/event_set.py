"""`fit_spatial` on 100 gauges, and a 10,000-year event set at 1,000 other places."""

import warnings

import jax
import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness

_MOST_GIGABYTES = 2.0
# The mean rate at which the places' levels are exceeded may be off by this factor.
_RATE_TOLERANCE = 1.15


def main(run: harness.Run) -> None:
    quick = run.options.quick
    gauges, count, years = (12, 30, 3000) if quick else (100, 1000, 10_000)
    if run.options.brief and not quick:
        # The whole set, twice in each precision, would take most of the GPU script's time on a CPU.
        years = 1000
    warnings.simplefilter("ignore", jx.CheckWarning)
    rain, gauged = jx.datasets.simulate_storms(gauges, 12 if quick else 40, persistence=0.3)
    fitting = run.measure(
        f"fit_spatial of {gauges} gauges", lambda: jx.fit_spatial(rain, gauged), 1
    )
    fit = fitting.result
    fitting.answered(fit.params["conditional"][["slope_range", "spread_range", "field_range"]])

    points = np.random.default_rng(1).uniform(gauged.min(), gauged.max(), (count, 2))
    places = pd.DataFrame(points, columns=gauged.columns).add_prefix("P", axis=0)
    periods = np.array([10, 100, 1000])
    levels = fit.pooled.return_level(periods, new=places, definition="recurrence")["estimate"]
    levels = levels.to_numpy().reshape(count, len(periods)).T

    def exceedances() -> np.ndarray:
        """Stream the set, and count how often each place's return levels are exceeded."""
        chunks = fit.event_chunks(years, at=places)
        counts = [[(chunk.to_numpy() > own).sum(axis=0) for own in levels] for chunk in chunks]
        return np.sum(counts, axis=0)

    job = run.measure(f"{years:,} years of events at {count:,} places", exceedances, 1)
    ratios = job.result * periods[:, None] / years
    # Devices round differently, and so keep other events. They can agree only on the rate.
    job.answered(ratios[0].mean().round(1))
    table = {
        "mean": ratios.mean(axis=1),
        "spread": ratios.std(axis=1),
        "spread by chance": np.sqrt(periods / years),
    }
    run.show("Exceedances over those due, by period", pd.DataFrame(table, periods))
    error = abs(np.log(ratios[periods <= years / 100].mean(axis=1))).max()
    harness.require(error < np.log(_RATE_TOLERANCE), f"The mean rates are within {error:.1%}.")
    # A GPU's libraries alone take over a gigabyte, so the limit is for a CPU.
    if job.peak_gigabytes and jax.default_backend() == "cpu" and not (quick or run.options.brief):
        peak = job.peak_gigabytes
        harness.require(peak <= _MOST_GIGABYTES, f"The peak memory is {peak:.2f} GB.")
