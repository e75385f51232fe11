import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxtremes as jx


def population(seed, least_shape=-0.6, most_shape=1.5):
    rng = np.random.default_rng(seed)
    return {
        "threshold": rng.uniform(0, 5, 12),
        "rate": rng.uniform(0.01, 0.1, 12),
        "scale": rng.lognormal(size=12),
        "shape": rng.uniform(least_shape, most_shape, 12),
        "weights": rng.integers(0, 3, 12) + np.eye(12)[0],
    }


def survival(level, threshold, rate, scale, shape, weights=None):
    return np.average(rate * stats.genpareto.sf(level, shape, threshold, scale), weights=weights)


@given(st.integers(0, 10**6), st.floats(0, 12), st.sampled_from([-0.2, 0.1, 1.5]))
@example(1, 10.0, -0.2)  # Next to an endpoint, where Newton's steps shrink slowly.
def test_the_level_solves_the_equation_under_both_definitions(seed, power, most_shape):
    rows, period = population(seed, most_shape=most_shape), 1.5 * 10**power
    level = float(jx.return_level(period, **rows, per_year=300))
    for side in (1, -1):
        assert side * (survival(level * (1 - side * 1e-10), **rows) * 300 * period - 1) > 0
    level = float(jx.return_level(period, **rows, per_year=300, definition="annual_maximum"))
    for side in (1, -1):
        yearly = -np.expm1(300 * np.log1p(-survival(level * (1 - side * 1e-10), **rows)))
        assert side * (yearly * period - 1) > 0


@given(st.integers(0, 10**6), st.integers(-9, 9), st.floats(-100, 100))
def test_units_and_order_change_nothing(seed, power, shift):
    rows, unit = population(seed), 10.0**power
    moved = {name: values[::-1] for name, values in rows.items()}
    moved |= {"threshold": (moved["threshold"] + shift) * unit, "scale": moved["scale"] * unit}
    found = jx.return_level(100, **moved, per_year=300) / unit - shift
    np.testing.assert_allclose(found, jx.return_level(100, **rows, per_year=300), rtol=1e-9)


def test_the_level_is_differentiable_in_every_parameter():
    rows = population(1, -0.3, 0.3) | {"weights": np.linspace(1, 2, 12)}
    level = jax.jit(lambda rows: jx.return_level(200, **rows, per_year=300))
    gradient = jax.grad(level)(rows)
    for name, values in rows.items():
        step = 1e-6 * values * np.cos(np.arange(12))
        difference = level(rows | {name: values + step}) - level(rows | {name: values - step})
        np.testing.assert_allclose(2 * gradient[name] @ step, difference, rtol=1e-5)


def test_batches_one_row_and_levels_below_the_threshold():
    found = jx.return_level(
        jnp.array([0.01, 10, 100]), 30, 0.01, jnp.array([[[1.0]], [[2.0]]]), 0, 100
    )
    np.testing.assert_allclose(found, 30 + np.outer([1, 2], np.log([np.nan, 10, 100])))
    assert np.isnan(jx.return_level(0.9, 30, [0.001, 0.012], 1, 0, 100))


def test_the_true_conditional_law_gives_the_exact_level_of_the_simulator():
    data = jx.datasets.simulate_utopia(21_000, seed=0)
    tail = jx.datasets.utopia_tail(data)
    level = float(jx.return_level(200, **tail, per_year=300))
    exact = optimize.brentq(lambda z: survival(z, **tail) * 60_000 - 1, 120, 400)
    assert level == pytest.approx(exact, rel=1e-9)
    assert level == pytest.approx(195, abs=4)
    # The simulated values themselves confirm it at a period that they reach.
    count = int(np.sum(float(jx.return_level(0.5, **tail, per_year=300)) < data.Y))
    assert stats.binomtest(count, 21_000, 1 / 150).pvalue > 0.01


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.3])
def test_a_row_that_never_exceeds_only_dilutes_the_others(shape):
    level = jx.return_level(200, [1.0, 50.0], [0.1, 0.0], 1.0, shape, per_year=300)
    assert level == pytest.approx(stats.genpareto.isf(1 / (200 * 300 * 0.05), shape, 1))
