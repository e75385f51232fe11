"""The two hottest kernels, beside the bare arithmetic that they cannot do without."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import gpd_batch, harness
from jaxtremes.numerics.newton import autodiff, minimise
from jaxtremes.regression.likelihood import Problem, expand
from jaxtremes.univariate.samples.gpd_fit import GPD_LAW
from jaxtremes.univariate.thresholds.kernel import SMOOTH_ALD

# Of each of the two design matrices of the paper's threshold, once padded.
_WIDTH = 68


def main(run: harness.Run) -> None:
    rows, count = (2048, 200) if run.options.quick else (22_528, 10_000)
    limits = {"Regression Hessian": _hessian(run, rows), "Batched GPD fit": _gpd(run, count)}
    table = pd.DataFrame(limits).T
    run.show("seconds", table.assign(distance=table["ours"] / table[["JAX", "NumPy"]].min(axis=1)))


def _hessian(run: harness.Run, rows: int) -> dict[str, float]:
    """The value, gradient and Hessian of a threshold's likelihood, against one product XᵀX."""
    rng = np.random.default_rng(0)
    matrix = np.asarray(jnp.asarray(rng.normal(size=(rows, 2 * _WIDTH))))
    arrays = {
        "response": rng.normal(size=rows),
        "weights": np.ones(rows),
        "matrices": tuple(np.hsplit(matrix, 2)),
        "penalties": np.zeros((0, 2 * _WIDTH)),
        "padding": np.zeros(2 * _WIDTH, bool),
        "start": np.zeros(2 * _WIDTH),
        "constants": (np.float64(0.95), np.float64(0.5)),
    }
    problem, on_device = Problem(**jax.device_put(arrays)), jax.device_put(matrix)
    kernel = jax.jit(functools.partial(expand, SMOOTH_ALD))
    product, other = jax.jit(lambda a, b: a.T @ b), matrix.copy()
    ours = run.measure("Regression Hessian", lambda: kernel(problem, problem.start), 31)
    return {
        "ours": ours.warm or ours.first,
        "JAX": harness.median_seconds(lambda: product(on_device, on_device), 31),
        "NumPy": harness.median_seconds(lambda: matrix.T @ other, 31),
    }


def _gpd(run: harness.Run, count: int) -> dict[str, float]:
    """Against one pass of log1p for each Newton step that the average sample needs."""
    samples = gpd_batch.simulate(count)
    steps, on_device = _newton_steps(samples[:200]), jax.device_put(samples)
    print(f"A sample takes {steps:.1f} Newton steps on average.")
    ours = run.measure("Batched GPD fit", lambda: jx.fit_gpd(samples), 9)
    log1p, host = jax.jit(jnp.log1p), np.asarray(on_device)
    logs = np.empty_like(host)
    return {
        "ours": ours.warm or ours.first,
        "JAX": steps * harness.median_seconds(lambda: log1p(on_device), 9),
        "NumPy": steps * harness.median_seconds(lambda: np.log1p(host, out=logs), 9),
    }


def _newton_steps(samples: np.ndarray) -> float:
    """From the fitter's own start, to its own tolerance."""

    def unfinished(sample: jax.Array, steps: int) -> jax.Array:
        unit, shares = sample / sample.max(), jnp.full_like(sample, 1 / len(sample))
        start = GPD_LAW.first_stretch(unit, shares, shares.sum() * len(sample))[None]
        objective = autodiff(lambda point: (GPD_LAW.profile(point, unit, shares)[0], False))
        return ~minimise(objective, start, max_steps=steps)[1]

    after = jax.jit(jax.vmap(unfinished, (0, None)))
    return sum(float(np.mean(after(samples, steps))) for steps in range(30))
