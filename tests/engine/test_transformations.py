"""Every public kernel and every `.model`, under every transformation."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtremes as jx
from jaxtremes import kernels
from tests.engine import lowering
from tests.engine.results import DAYS, JOINTS, RESULTS, SITES, TAILS

pytestmark = pytest.mark.slow

Y = DAYS["y"].to_numpy()[:80]
X = np.column_stack([np.ones(80), DAYS["x"][:80]])
EXPONENTIAL = jx.fit_margins(SITES, "gumbel").transform(SITES, "exponential").to_numpy()[:300]
PARETO = np.exp(EXPONENTIAL[EXPONENTIAL.max(axis=1) > 1.5][:60])
LAPLACE = jx.fit_margins(SITES, "gumbel").transform(SITES).to_numpy()[:300]
GAMMA = 1 - np.eye(3)


def moved(rows, t):
    """The data move with t, except near the thresholds that they would cross."""
    far = np.abs(rows) > np.quantile(np.abs(rows), 0.9)
    return rows * (1 + (t - 1) * far)


def weights(rows, t):
    return t ** (np.arange(len(rows)) % 3)


def estimates_of(fit):
    estimates = fit.params if hasattr(fit, "params") else fit.coef
    return jnp.hstack([*map(jnp.ravel, jax.tree.leaves(estimates)), fit.loglik])


def with_data(kernel, rows, *options, **named):
    return lambda t: estimates_of(
        kernel(moved(rows, t), *options, weights=weights(rows, t), **named)
    )


KERNELS = {
    "gpd_loglik": lambda t: kernels.gpd_loglik([t, 0.1, 0.1], t * Y, [X, None], weights(Y, t)),
    "gev_loglik": lambda t: kernels.gev_loglik([t, 1, 0, 0.1], Y, [X, None, None], weights(Y, t)),
    "ald_loglik": lambda t: kernels.ald_loglik([t, 1, t], Y, 0.9 * t, [X, None], weights(Y, t)),
    "regression_loglik": lambda t: kernels.regression_loglik("skewnorm", [t, t, t], t * Y),
    "conditional_loglik": lambda t: kernels.conditional_loglik(
        (t / 2, t / 4, 0.0, t, t), moved(LAPLACE, t), 1.0, weights(LAPLACE, t)
    ),
    "geometric_loglik": lambda t: kernels.geometric_loglik(
        [2 * t, t / 2, 0.4, 0.6], moved(EXPONENTIAL, t), 4.0, weights(EXPONENTIAL, t)
    ),
    "ray_loglik": lambda t: kernels.ray_loglik(t / 2, moved(EXPONENTIAL, t), 1.0),
    "mgp_loglik": lambda t: kernels.mgp_loglik(jx.Logistic(t / 2), moved(PARETO, t), 5.0, censor=2),
    "mgp_loglik general": lambda t: kernels.mgp_loglik(
        jx.HuslerReiss(t * GAMMA), PARETO, 5.0, weights(PARETO, t), 2.0
    ),
    "interval_score": lambda t: kernels.interval_score(t, 4 * t, Y, 0.9, weights(Y, t)),
    "fit_gpd": with_data(kernels.fit_gpd, Y**2),
    "fit_gev": with_data(kernels.fit_gev, Y),
    **{
        f"fit_lmoments {law}": lambda t, law=law: jnp.array(
            kernels.fit_lmoments(moved(Y, t), law, weights(Y, t)).params
        )
        for law in ("gev", "log_pearson3")
    },
    "fit_bulletin17c": lambda t: jnp.array(
        kernels.fit_bulletin17c(moved(Y, t), (0.0, 9 * t, [50.0]), (t - 1, 0.1)).params
    ),
    "fit_penalised": lambda t: estimates_of(
        kernels.fit_penalised("gev", moved(Y, t), [X * t, None, None], weights(Y, t))
    ),
    "smooth_ald": lambda t: estimates_of(
        kernels.fit_penalised(kernels.smooth_ald(0.7, 0.3), t * Y)
    ),
    "fit_conditional": with_data(kernels.fit_conditional, LAPLACE, 1.0, residuals="skewnorm"),
    "fit_conditional given": with_data(kernels.fit_conditional, LAPLACE, 0.5, given=1),
    "fit_geometric": with_data(kernels.fit_geometric, EXPONENTIAL, 4.0, exchangeable=True),
    "fit_hidden_regular_variation": with_data(kernels.fit_hidden_regular_variation, EXPONENTIAL, 1),
    "fit_mgp": with_data(kernels.fit_mgp, PARETO, 5.0, censor=2.0),
    "fit_mgp general": with_data(
        kernels.fit_mgp, PARETO, 5.0, censor=2.0, model="husler_reiss", exchangeable=False
    ),
    "map_chunks": lambda t: kernels.map_chunks(jnp.sin, t * Y, values_each=2**12),
    "bootstrap_weights": lambda t: kernels.bootstrap_weights(jax.random.key(0), 80, 2, 3) * Y**t,
    "fold_weights": lambda t: kernels.fold_weights(jax.random.key(0), 80, 4) * Y**t,
}
# Their derivatives hold a quasi-random tilt still, and one's search stops within a tolerance.
ROUGH = {"mgp_loglik general": 1e-4, "fit_mgp general": 3e-2}


def question(name, model, t):
    if name in TAILS:
        probability = 0.001 * t if name == "lower tail" else 1 - 0.001 * t
        return jnp.append(model.return_level(100 * t), jnp.ravel(model.quantile(probability))[:3])
    if name in JOINTS:
        free = len(model.margins.laws) - 3
        above = jnp.array([5 * t, 4.8 * t**2, -jnp.inf, *[4 * t] * free])
        return model.log_probability(above, jnp.array([jnp.inf, jnp.inf, 3 * t, *[jnp.inf] * free]))
    if name == "margins":
        return model.log_probability(t * jnp.array([0.5, 3.0, 7.0]))
    return model.quantile(0.9 * t) if name == "regression" else t * model.quantile(0.7)


@pytest.mark.parametrize("platform", ["cpu", "cuda"])
@pytest.mark.parametrize("name", [*KERNELS, *RESULTS])
def test_it_works_under_jit_vmap_and_grad_on_the_device(name, platform, fitted):
    def total(model, t):
        values = jnp.ravel(KERNELS[name](t) if model is None else question(name, model, t))
        return jnp.mean(values * np.cos(np.arange(len(values))))

    model, step = fitted(name).model if name in RESULTS else None, ROUGH.get(name, 1e-6)
    program = jax.vmap(jax.value_and_grad(total, 1), (None, 0))
    points = 1 + step * np.array([-1, 0, 1])
    if platform == "cuda":
        text = lowering.for_cuda(program, model, points)
        assert lowering.host_calls(text) == []
        assert lowering.rough_products(text) == []
        return
    values, slopes = jax.device_get(jax.jit(program)(model, points))
    assert abs(slopes[1]) > 1e-6
    close = 0.05 if name in ROUGH else 1e-3
    assert slopes[1] == pytest.approx((values[2] - values[0]) / (2 * step), rel=close)
    if name in JOINTS:
        assert values[1] == pytest.approx(float(total(model, 1.0)), rel=1e-6)


def test_no_kernel_is_left_out():
    functions = {
        x for x in kernels.__all__ if inspect.isfunction(inspect.unwrap(getattr(kernels, x)))
    }
    # It has no reverse-mode derivative, and `test_fit_function.py` takes it through the rest.
    assert functions - {"fit_function"} == {name.split()[0] for name in KERNELS}
