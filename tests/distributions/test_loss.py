"""The loss for training: the negative log density inside the support, and a pull from outside."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxtremes as jx
from jaxtremes.regression.family import GEV_WITH_ZEROS
from jaxtremes.regression.proportional import proportional_family
from jaxtremes.regression.registry import FAMILIES

LOSSES = {"gpd": lambda x, loc, *rest: jx.gpd.loss(x - loc, *rest), "gev": jx.gev.loss}
PEERS = {"gpd": stats.genpareto, "gev": lambda shape, *rest: stats.genextreme(-shape, *rest)}


@functools.cache
def with_gradient(loss):
    return jax.jit(jax.value_and_grad(lambda point: loss(*point)))


@pytest.mark.parametrize("name", LOSSES)
@given(p=st.floats(1e-3, 0.99), shape=st.floats(-0.95, 2), scale=st.floats(1e-6, 1e6))
def test_well_inside_it_is_the_negative_log_density(name, p, shape, scale):
    peer = PEERS[name](round(shape, 6), 3 * scale, scale)
    x = peer.ppf(p)
    found = LOSSES[name](x, 3 * scale, scale, round(shape, 6))
    assert found == pytest.approx(-peer.logpdf(x), abs=1e-8)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", LOSSES)
@given(z=st.floats(-1e4, 1e4), shape=st.floats(-5, 5))
def test_it_and_its_gradient_are_finite_everywhere(name, dtype, z, shape):
    value, gradient = with_gradient(LOSSES[name])(jnp.array([z, 0, 1, shape], dtype))
    assert value.dtype == dtype
    assert np.isfinite([value, *gradient]).all()


@given(shape=st.floats(-3, -0.01), beyond=st.floats(1, 100))
def test_beyond_the_endpoint_each_parameter_is_pulled_the_right_way(shape, beyond):
    for loss in LOSSES.values():
        endpoint = -1 / max(shape, -0.95)
        _, (in_x, *others) = with_gradient(loss)(jnp.array([beyond * endpoint, 0, 1, shape]))
        assert in_x > 0 > max(others)


@pytest.mark.parametrize("name", LOSSES)
def test_it_has_no_jump(name):
    x = np.linspace(-12, 3, 150_001)
    assert np.abs(np.diff(LOSSES[name](x, 0.0, 1.0, -0.5))).max() < 0.06


# Points (y, *parameters) at which the density is zero, or underflows.
OUTSIDE = [
    (FAMILIES["gpd"], [(3, 1, -0.5), (3, 1, -2)]),
    (FAMILIES["extended_gpd"], [(3, 1, 2, -0.5)]),
    (FAMILIES["gev"], [(3, 0, 1, -0.5), (-3, 0, 1, 0.5), (-30, 0, 1, 0)]),
    (FAMILIES["gumbel"], [(-30, 0, 1)]),
    (FAMILIES["glo"], [(3, 0, 1, -0.5), (-3, 0, 1, 0.5)]),
    (FAMILIES["pearson3"], [(3, 0, 1, -1), (-3, 0, 1, 3), (-11, 0, 1, 0.2)]),
    (FAMILIES["log_pearson3"], [(1e3, 0, 1, -1)]),
    (GEV_WITH_ZEROS[1], [(13, 10, 1, 0.2, -0.5)]),
    (proportional_family(FAMILIES["gev"], 1), [(13, 10, 0.1, -0.5)]),
]


@pytest.mark.slow
@pytest.mark.parametrize(("family", "points"), OUTSIDE, ids=[each.name for each, _ in OUTSIDE])
def test_descent_brings_every_family_back_to_its_density(family, points):
    loss = jax.jit(jax.value_and_grad(lambda point, y: family.loss(y, *point)))
    logpdf = jax.jit(lambda point, y: family.logpdf(y, *point))
    for y, *start in np.array(points, float):
        point = np.array(start)
        assert logpdf(point, y) < -1e12
        for _ in range(1000):
            value, gradient = loss(point, y)
            assert np.isfinite([value, *np.asarray(gradient)]).all()
            if float(value) == pytest.approx(-float(logpdf(point, y))):
                break
            point = point - 0.02 * np.asarray(gradient) / np.linalg.norm(gradient)
        else:
            pytest.fail(f"From {start}, {y} stays outside.")


def test_a_value_that_no_parameters_allow_has_an_infinite_loss():
    assert FAMILIES["lognormal"].loss(-1.0, 0.0, 1.0) == np.inf
    assert FAMILIES["gpd"].loss(-1.0, 1.0, 0.1) == np.inf


@pytest.mark.slow
def test_a_neural_gpd_meets_no_infinite_loss():
    x = jax.random.normal(jax.random.key(9), (2000, 3))
    scale = jnp.exp(x[:, 0] / 2)
    excess = jx.gpd.sample(jax.random.key(8), 0.0, scale, -0.1)
    optimiser = optax.adam(0.01)

    def network(params):
        hidden, last, bias = params
        log_scale, shape = (jnp.tanh(x @ hidden) @ last + bias).T
        return jnp.exp(log_scale), shape

    def step(state, _):
        params, moments = state
        loss, gradient = jax.value_and_grad(lambda p: jx.gpd.loss(excess, *network(p)).mean())(
            params
        )
        updates, moments = optimiser.update(gradient, moments)
        plain = -jx.gpd.logpdf(excess, 0.0, *network(params)).mean()
        return (optax.apply_updates(params, updates), moments), (loss, plain)

    def train(key):
        hidden, last = jax.random.normal(key, (2, 8, 3))
        params = hidden.T / 2, last[:, :2] / 8, jnp.zeros(2)
        return jax.lax.scan(step, (params, optimiser.init(params)), length=200)[1]

    losses, plain = jax.jit(jax.vmap(train))(jax.random.split(jax.random.key(0), 4))
    assert np.isinf(plain).any(axis=1).all()
    assert np.isfinite(losses).all()
    best = -jx.gpd.logpdf(excess, 0.0, scale, -0.1).mean()
    np.testing.assert_allclose(losses[:, -1], best, atol=0.02)
