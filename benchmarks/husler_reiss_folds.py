"""A thousand censored Hüsler–Reiss fits to folds of eight sites, as one program on all devices."""

from collections.abc import Callable
from typing import cast

import jax
import numpy as np

import jaxtremes as jx
from benchmarks import harness, joint_data

# The 0.95 quantile and the median, on the unit Pareto scale.
_THRESHOLD, _CENSOR = 20.0, 2.0
_FOLDS = 10


def job(repetitions: int = 100, days: int = 2500) -> tuple[Callable[..., jax.Array], tuple]:
    """The program that refits γ, and its arguments: the rows and each fold's weights."""
    sites = joint_data.cluster(jx.datasets.utopula().sample(days), 1)
    pareto = jx.fit_margins(sites, "gumbel").transform(sites, "pareto").to_numpy()
    rows, rng = pareto[pareto.max(axis=1) > _THRESHOLD], np.random.default_rng(0)
    folds = np.array([rng.permutation(len(rows)) % _FOLDS for _ in range(repetitions)])
    training = (folds[:, None] != np.arange(_FOLDS)[:, None]).reshape(-1, len(rows))
    values_each = rows.size * jx.HuslerReiss(1.0).row_work(rows.shape[1])

    @jax.jit
    def refit(rows: jax.Array, weights: jax.Array) -> jax.Array:
        def gamma(own: jax.Array) -> jax.Array:
            fit = jx.kernels.fit_mgp(rows, _THRESHOLD, own, _CENSOR, "husler_reiss")
            return cast(jx.HuslerReiss, fit.params).gamma

        return jx.kernels.map_chunks(gamma, weights, values_each=values_each)

    return refit, (rows, training.astype(float))


def main(run: harness.Run) -> None:
    refit, (rows, weights) = job(1, 200) if run.options.quick else job()
    found = harness.measure_refits(run, "Hüsler–Reiss folds", refit, rows, weights)
    harness.require(not np.isnan(found).any(), f"{np.isnan(found).sum()} fits failed")
