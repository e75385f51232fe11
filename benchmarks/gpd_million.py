"""A million GPD fits of 100 values, with covariances: a batch that fills an accelerator."""

import jax
import numpy as np

import jaxtremes as jx
from benchmarks import harness

_VALUES = 100


def main(run: harness.Run) -> None:
    count, rng = 200 if run.options.quick else 10**6, np.random.default_rng(0)
    shapes = np.random.default_rng(1).uniform(0.05, 0.4, (count, 1))
    samples = jax.device_put(np.expm1(shapes * rng.exponential(size=(count, _VALUES))) / shapes)
    job = run.measure(f"{count:,} GPD fits of {_VALUES} values", lambda: jx.fit_gpd(samples), 3)
    found = np.asarray(job.result.params.shape)
    job.answered(found)
    harness.require(np.isnan(found).mean() < 1e-4, f"{np.isnan(found).sum()} fits failed")
    error = np.nanmedian(abs(found - shapes[:, 0]))
    harness.require(error < 0.12, f"The median error of the shapes is {error:.3f}.")
