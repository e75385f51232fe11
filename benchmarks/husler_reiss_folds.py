"""A thousand censored Hüsler–Reiss fits to folds of eight sites, as one program on all devices."""

import jax
import numpy as np

import jaxtremes as jx
from benchmarks import harness, joint_data

# The 0.95 quantile and the median, on the unit Pareto scale.
_THRESHOLD, _CENSOR = 20.0, 2.0
_FOLDS = 10


def main(run: harness.Run) -> None:
    repetitions, days = (1, 200) if run.options.quick else (100, 2000)
    sites = joint_data.cluster(jx.datasets.utopula().sample(days), 1)
    pareto = jx.fit_margins(sites, "gumbel").transform(sites, "pareto").to_numpy()
    rows, rng = pareto[pareto.max(axis=1) > _THRESHOLD], np.random.default_rng(0)
    folds = np.array([rng.permutation(len(rows)) % _FOLDS for _ in range(repetitions)])
    training = (folds[:, None] != np.arange(_FOLDS)[:, None]).reshape(-1, len(rows))
    values_each = rows.size * jx.HuslerReiss(1.0).row_work(rows.shape[1])

    @jax.jit
    def refit(rows: jax.Array, weights: jax.Array) -> jax.Array:
        def gamma(own: jax.Array) -> jax.Array:
            return jx.kernels.fit_mgp(rows, _THRESHOLD, own, _CENSOR, "husler_reiss").params.gamma

        return jx.kernels.map_chunks(gamma, weights, values_each=values_each)

    arrays = harness.on_all_devices(rows, training.astype(float))
    name = f"{len(training):,} Hüsler–Reiss folds of {len(rows)} rows"
    job = run.measure(name, lambda: refit(*arrays), 3)
    found = np.asarray(job.result)
    job.answered(found)
    harness.require(not np.isnan(found).any(), f"{np.isnan(found).sum()} fits failed")
