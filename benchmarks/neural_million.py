"""A neural GPD on a million rows of 20 covariates: its memory, and its error against the truth.

Five covariates matter. The scale has a wave, an interaction and a parabola in them, and the shape
runs from -0.1 to 0.3, so that some rows have an endpoint.
"""

import jax
import numpy as np
import pandas as pd
from scipy import stats

import jaxtremes as jx
from benchmarks import harness
from benchmarks.networks import network, new_layers

_COVARIATES, _WIDTH, _NEW_ROWS = 20, 32, 10_000
_PROBABILITY = 0.99
_MOST_GIGABYTES = 2.0


def main(run: harness.Run) -> None:
    quick, rng = run.options.quick, np.random.default_rng(0)
    rows = 20_000 if quick else 10**6
    x, excess = jax.device_put(_simulate(rows, rng))
    start = new_layers([_COVARIATES, _WIDTH, _WIDTH, 2], rng)
    # An epoch of a million rows has so many steps that little patience is needed.
    options = {"batch_size": 128 if quick else 1024, "patience": 10 if quick else 3}

    def train() -> jx.kernels.FunctionFit:
        return jx.kernels.fit_function(
            jax.random.key(0), "gpd", network, start, x, excess, **options
        )

    job = run.measure(f"A neural GPD on {rows:,} rows of {_COVARIATES} covariates", train, 1)
    fit, (new, _) = job.result, _simulate(_NEW_ROWS, rng)
    quantiles, (scale, shape) = fit.quantile(_PROBABILITY, new), _truth(new)
    job.answered(quantiles)
    true_logs = np.log(stats.genpareto.ppf(_PROBABILITY, shape, scale=scale))
    found = fit.predict(new)
    truths = {"log scale": np.log(scale), "shape": shape, "log quantile": true_logs}
    estimates = np.log(found["scale"]), np.asarray(found["shape"]), np.log(quantiles)
    table = pd.DataFrame(truths)
    errors = np.sqrt(((table - np.column_stack(estimates)) ** 2).mean())
    run.show("At new rows", pd.DataFrame({"rms_error": errors, "true_spread": table.std()}))

    status = jx.Status(int(fit.status))
    harness.require(
        status == jx.Status.OK and fit.skipped_steps == 0,
        f"The status is {status.name}, at epoch {fit.best_epoch}, with {fit.skipped_steps} steps "
        "skipped.",
    )
    share = errors["log quantile"] / true_logs.std()
    harness.require(
        share < (0.8 if quick else 0.15), f"The log quantile's error is {share:.0%} of its spread."
    )
    # A quick run shares its process with others, and an accelerator's libraries take gigabytes.
    if not quick and job.peak_gigabytes and jax.default_backend() == "cpu":
        peak = job.peak_gigabytes
        harness.require(peak < _MOST_GIGABYTES, f"The process held at most {peak:.2f} GB.")


def _truth(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's scale and shape."""
    log_scale = 0.5 * np.sin(2 * x[:, 0]) + 0.3 * x[:, 1] * x[:, 2] + 0.2 * x[:, 3] ** 2
    return np.exp(log_scale), 0.1 + 0.2 * np.tanh(x[:, 4])


def _simulate(rows: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Uniform covariates with a variance of one, and an excess for each row."""
    x = rng.uniform(-np.sqrt(3), np.sqrt(3), (rows, _COVARIATES))
    scale, shape = _truth(x)
    return x, stats.genpareto.rvs(shape, scale=scale, random_state=rng)
