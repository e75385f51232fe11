"""`fit_function`, against known laws and SciPy, with plain functions, Equinox and Flax."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxtremes as jx
from jaxtremes.kernels import fit_function
from tests.engine import lowering

KEY, ROWS = jax.random.key(0), 4000
RNG = np.random.default_rng(0)
X = RNG.uniform(-1, 1, (ROWS, 2))
LINEAR = stats.genpareto.rvs(-0.2, scale=np.exp(0.5 + X[:, 0]), random_state=RNG)
CURVED_SCALE = np.exp(np.sin(3 * X[:, 0]) * X[:, 1])
CURVED = stats.genpareto.rvs(0.1, scale=CURVED_SCALE, random_state=RNG)
START = {"intercept": 0.0, "slopes": np.zeros(2), "shape": 0.0}
LAST_FIFTH = np.arange(ROWS) >= 0.8 * ROWS


def linear(params, row):
    return params["intercept"] + row @ params["slopes"], params["shape"]


def called(network, row):
    return network(row)


def fit_linear(x=X, y=LINEAR, weights=None, held_out=LAST_FIFTH, key=KEY, start=START, **options):
    return fit_function(key, "gpd", linear, start, x, y, weights, held_out=held_out, **options)


def scipy_loss(point, rows, weights=None):
    intercept, shape, *slopes = point
    logs = stats.genpareto.logpdf(LINEAR[rows], shape, scale=np.exp(intercept + X[rows] @ slopes))
    return -np.average(logs, weights=weights)


def point_of(fit):
    return np.hstack([fit.params[name] for name in ("intercept", "shape", "slopes")])


def test_it_returns_the_best_epoch_and_its_true_loss():
    weights = RNG.uniform(0.5, 2, ROWS)
    fit = fit_linear(weights=weights)
    assert (fit.status, fit.rows_used, fit.skipped_steps) == (jx.Status.OK, ROWS, 0)
    np.testing.assert_allclose(point_of(fit), [0.5, -0.2, 1, 0], atol=0.08)
    assert fit.best_epoch == np.nanargmin(fit.held_out_loss)
    wanted = scipy_loss(point_of(fit), LAST_FIFTH, weights[LAST_FIFTH])
    assert fit.held_out_loss[fit.best_epoch] == pytest.approx(wanted)
    wanted = scipy_loss(np.zeros(4), ~LAST_FIFTH, weights[~LAST_FIFTH])
    assert fit.training_loss[0] == pytest.approx(wanted)
    assert np.isnan(fit.held_out_loss[fit.best_epoch + 21 :]).all()
    scale = fit.predict(X)["scale"]
    wanted = stats.genpareto.ppf(0.99, fit.params["shape"], scale=scale)
    np.testing.assert_allclose(fit.quantile(0.99, X), wanted)


@pytest.mark.slow
def test_with_a_line_search_it_finds_scipys_maximum():
    # The held-out rows are copies of the others, so the best epoch is at the maximum.
    half = np.arange(ROWS) < ROWS // 2
    x, y = np.tile(X[half], (2, 1)), np.tile(LINEAR[half], 2)
    fit = fit_linear(x, y, held_out=half, optimiser=optax.lbfgs(), batch_size=ROWS)
    options = {"xatol": 1e-7, "fatol": 1e-12}
    peer = optimize.minimize(scipy_loss, [1, 0, 1, 0], (half,), "Nelder-Mead", options=options)
    np.testing.assert_allclose(point_of(fit), peer.x, atol=1e-5)


@given(seed=st.integers(0, 99), share=st.floats(0.5, 0.99))
def test_a_missing_value_is_a_row_without_weight(seed, share):
    in_x, in_y = np.random.default_rng(seed).random((2, ROWS)) < share / 2
    gappy = fit_linear(np.where(in_x[:, None], [0, np.nan], X), np.where(in_y, np.nan, LINEAR))
    weighted = fit_linear(y=np.where(in_y, -np.inf, LINEAR), weights=~(in_x | in_y))
    assert gappy.rows_used == np.sum(~(in_x | in_y))
    assert gappy.status == weighted.status == jx.Status.OK
    np.testing.assert_array_equal(point_of(gappy), point_of(weighted))


def changed(values, value):
    return np.concatenate([np.full_like(values[:1], value), values[1:]])


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"y": changed(LINEAR, -1)}, "INVALID_DATA"),
        ({"y": changed(LINEAR, np.inf)}, "INVALID_DATA"),
        ({"x": changed(X, np.inf)}, "INVALID_DATA"),
        ({"weights": changed(np.ones(ROWS), -1)}, "INVALID_DATA"),
        ({"weights": changed(np.ones(ROWS), np.nan)}, "INVALID_DATA"),
        ({"y": LINEAR * np.nan}, "TOO_FEW"),
        ({"held_out": np.zeros(ROWS, bool)}, "TOO_FEW"),
        ({"max_epochs": 2}, "NOT_CONVERGED"),
        ({"optimiser": optax.sgd(1e6)}, "NOT_CONVERGED"),
    ],
)
def test_a_failure_has_a_status(options, status):
    fit = fit_linear(**options)
    assert fit.status == jx.Status[status]
    assert np.isfinite(point_of(fit)).all() == (status == "NOT_CONVERGED")


def test_a_start_outside_the_support_is_pulled_in():
    fit = fit_linear(start=START | {"shape": -1.5})
    assert (fit.status, fit.skipped_steps) == (jx.Status.OK, 0)
    np.testing.assert_allclose(point_of(fit), [0.5, -0.2, 1, 0], atol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": LINEAR[:9]}, "a value for each row"),
        ({"x": (X, X[:9])}, "same number of rows"),
        ({"x": pd.DataFrame({"site": ["a"] * ROWS})}, "must be numeric"),
        ({"weights": np.ones(9)}, "`weights` must have"),
        ({"held_out": 20}, "write 0.2"),
        ({"held_out": np.arange(ROWS)}, "boolean mask"),
        ({"batch_size": 0}, "`batch_size`"),
        ({"tolerance": -1}, "`tolerance`"),
        ({"optimiser": optax.adam}, "such as optax.adam"),
        ({"start": {"shape": 0}}, "no float to train"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(jx.InputError, match=message):
        fit_linear(**options)


def test_a_function_with_the_wrong_outputs_is_told_which_are_wanted():
    with pytest.raises(jx.InputError, match=r"each of location, log\(scale\), shape"):
        fit_function(KEY, "gev", linear, START, X, LINEAR)


@pytest.mark.slow
def test_it_works_under_jit_vmap_and_jvp_and_lowers_for_a_gpu():
    def intercept(key, factor):
        return fit_linear(y=factor * LINEAR, key=key, held_out=0.2).params["intercept"]

    def with_slope(key, factor):
        return jax.jvp(lambda factor: intercept(key, factor), (factor,), (1.0,))

    factors = np.array([1 - 1e-7, 1, 1 + 1e-7, 3])
    values, slopes = np.array(jax.jit(jax.vmap(with_slope, (None, 0)))(KEY, factors))
    assert values[3] - values[1] == pytest.approx(np.log(3), abs=0.1)
    assert slopes[1] == pytest.approx((values[2] - values[0]) / 2e-7, rel=1e-3)
    text = lowering.for_cuda(lambda factor: intercept(KEY, factor), 1.0)
    assert lowering.host_calls(text) == lowering.rough_products(text) == []


@pytest.mark.slow
def test_a_family_of_ones_own_with_indices_among_the_covariates_in_float32():
    uniform = jx.Family(
        lambda y, top: jnp.where(y <= top, -jnp.log(top), -jnp.inf),
        {"top": "log"},
        move_inside=lambda y, top: (jnp.minimum(y, top), jax.nn.relu(y / top - 1)),
    )
    site, tops = np.arange(ROWS) % 2, np.array([2, 3])
    y = np.float32(tops[site] * RNG.random(ROWS))
    start = {"log_tops": np.zeros(2, np.float32), "order": np.array([1, 0])}

    def of_site(params, row):
        return {"top": params["log_tops"][params["order"][row["site"]]]}

    fit = fit_function(KEY, uniform, of_site, start, {"site": site}, y)
    assert fit.params["log_tops"].dtype == fit.held_out_loss.dtype == np.float32
    np.testing.assert_allclose(fit.predict({"site": np.arange(2)})["top"], tops, rtol=0.05)
    with pytest.raises(jx.InputError, match="no `isf`"):
        fit.quantile(0.9, {"site": site})


def equinox_network():
    return called, pytest.importorskip("equinox").nn.MLP(2, 2, 16, 2, jnp.tanh, key=KEY)


def linen_network():
    nn = pytest.importorskip("flax.linen")
    network = nn.Sequential([nn.Dense(16), nn.tanh, nn.Dense(16), nn.tanh, nn.Dense(2)])
    return network.apply, network.init(KEY, X[0])


def nnx_network():
    nnx = pytest.importorskip("flax.nnx")
    rngs = nnx.Rngs(0)
    layers = [nnx.Linear(*sizes, rngs=rngs) for sizes in ((2, 16), (16, 16), (16, 2))]
    return called, nnx.Sequential(layers[0], nnx.tanh, layers[1], nnx.tanh, layers[2])


@pytest.mark.slow
@pytest.mark.parametrize("build", [equinox_network, linen_network, nnx_network])
def test_a_network_learns_a_curved_scale(build):
    function, start = build()
    fit = fit_function(KEY, "gpd", function, start, pd.DataFrame(X), pd.Series(CURVED))
    assert (fit.status, fit.skipped_steps) == (jx.Status.OK, 0)
    assert type(fit.params) is type(start)
    errors = np.log(fit.quantile(0.9, X) / stats.genpareto.ppf(0.9, 0.1, scale=CURVED_SCALE))
    assert errors.std() < np.log(CURVED_SCALE).std() / 3
