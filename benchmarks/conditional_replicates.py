"""10,000 bootstrap fits of the conditional model, as one program on all the devices."""

import jax
import numpy as np

import jaxtremes as jx
from benchmarks import harness

# The 0.95 quantile of the Laplace law.
_THRESHOLD = float(np.log(10))


def main(run: harness.Run) -> None:
    count, days = (20, 2000) if run.options.quick else (10_000, 5000)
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

    arrays = harness.on_all_devices(rows, counts.astype(float))
    job = run.measure(f"{count:,} bootstrap fits of {len(rows)} rows", lambda: refit(*arrays), 3)
    found = np.asarray(job.result)
    job.answered(found)
    harness.require(np.isnan(found).mean() < 0.01, f"{np.isnan(found).sum()} fits failed")
