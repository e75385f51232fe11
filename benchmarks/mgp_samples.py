"""Time and peak memory for a million exact generalized Pareto samples in 50 dimensions."""

import functools

import jax
import numpy as np

import jaxtremes as jx
from benchmarks import harness


def main(run: harness.Run) -> None:
    options = run.options
    count, u = (1000, np.array([1.0, 2, 5])) if options.quick else (10**6, np.linspace(1, 12, 50))
    models = [jx.Logistic(0.6), jx.NegativeLogistic(0.8), jx.HuslerReiss(2), jx.ExtremalT(0.5, 3)]
    for model in models[:1] if options.quick else models:
        for risk in ("max",) if options.quick else ("max", "min", "sum"):
            draw = functools.partial(model.sample, jax.random.key(0), count, u, risk)
            job = run.measure(f"{count:,} draws of {model.name}, {risk}", draw, 1)
            least = getattr(np, risk)(np.asarray(job.result[:10_000]) / u, axis=1).min()
            rounding, job.result = 1e4 * np.finfo(job.result.dtype).eps, None
            harness.require(least >= 1 - rounding, f"The least risk is {least:.6f}.")
