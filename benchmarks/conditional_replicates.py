"""10,000 bootstrap fits of the conditional model, as one program on all the devices."""

from collections.abc import Callable

import jax
import numpy as np

import jaxtremes as jx
from benchmarks import harness

# The 0.95 quantile of the Laplace law.
_THRESHOLD = float(np.log(10))


def job(count: int = 10_000, days: int = 5000) -> tuple[Callable[..., jax.Array], tuple]:
    """The program that refits α, and its arguments: the rows and each replicate's weights."""
    sites = jx.datasets.copula("gaussian", 0.5).sample(days)
    laplace = jx.fit_margins(sites, "gumbel").transform(sites, "laplace").to_numpy()
    rows = laplace[laplace[:, 0] > _THRESHOLD]
    # NumPy draws the same weights in either precision and on any device.
    counts = np.random.default_rng(0).multinomial(len(rows), [1 / len(rows)] * len(rows), count)

    @jax.jit
    def refit(rows: jax.Array, weights: jax.Array) -> jax.Array:
        def alphas(own: jax.Array) -> jax.Array:
            return jx.kernels.fit_conditional(rows, _THRESHOLD, own, given=0).params.alpha

        # Each of the other two columns is searched from two starts.
        return jx.kernels.map_chunks(alphas, weights, values_each=4 * len(rows))

    return refit, (rows, counts.astype(float))


def main(run: harness.Run) -> None:
    refit, (rows, weights) = job(20, 2000) if run.options.quick else job()
    found = harness.measure_refits(run, "conditional bootstrap fits", refit, rows, weights)
    harness.require(np.isnan(found).mean() < 0.01, f"{np.isnan(found).sum()} fits failed")
