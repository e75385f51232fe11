import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxtremes as jx

LAW = stats.gamma(6, loc=100, scale=5)
DRAWS = LAW.ppf((np.arange(20_000) + 0.5) / 20_000)


@pytest.mark.parametrize(
    ("loss", "wanted"),
    [
        (lambda t, e: (t - e) ** 2, DRAWS.mean()),
        (lambda t, e: jnp.abs(t - e), np.median(DRAWS)),
        (lambda t, e: jnp.where(t > e, 0.99 * (t - e), 0.01 * (e - t)), LAW.ppf(0.99)),
        (lambda t, e: (10 * t - e) ** 2, 10 * DRAWS.mean()),
        (lambda t, e: (jnp.log(e) - jnp.log(t)) ** 2, stats.gmean(DRAWS)),
    ],
    ids=["mean", "median", "quantile", "far from the draws", "relative"],
)
def test_losses_with_known_minima(loss, wanted):
    assert jx.minimise_loss(DRAWS, loss).estimate == pytest.approx(wanted, rel=1e-5)


def test_the_challenge_loss_balances_its_two_sides():
    def slope(e):
        return 0.1 * LAW.cdf(e / 1.01) - 0.9 * LAW.sf(e / 0.99)

    decision = jx.minimise_loss(DRAWS)
    e = decision.estimate
    assert e == pytest.approx(optimize.brentq(slope, 100, 200), abs=0.01)
    losses = 0.9 * np.maximum(0.99 * DRAWS - e, 0) + 0.1 * np.maximum(e - 1.01 * DRAWS, 0)
    assert decision.expected_loss == pytest.approx(losses.mean())
    assert decision.expected_loss <= decision.curve.min()
    assert decision.risk == pytest.approx(LAW.sf(e), abs=1e-3)
    assert "challenge" in decision.summary()


def test_the_mode_and_the_zero_one_loss_find_the_higher_peak():
    assert jx.minimise_loss(DRAWS, "mode").estimate == pytest.approx(125, abs=0.4)
    two_peaks = np.concatenate([DRAWS[::2] + 200, DRAWS[::5]])
    assert jx.minimise_loss(two_peaks, lambda t, e: abs(t - e) > 3).estimate == pytest.approx(
        325, abs=1
    )


@given(st.integers(-9, 9), st.sampled_from(["challenge", "mode"]))
def test_units_and_order_change_nothing(power, loss):
    found = jx.minimise_loss(DRAWS[::-20] * 10.0**power, loss).estimate / 10.0**power
    assert found == pytest.approx(jx.minimise_loss(DRAWS[19::20], loss).estimate, rel=1e-6)


@pytest.mark.parametrize(
    ("draws", "loss", "message"),
    [
        (DRAWS, "mod", "Did you mean 'mode'"),
        (DRAWS, lambda t, e: t - e, "no minimum"),
        (DRAWS, lambda t, e: t * jnp.nan, "not finite"),
        (DRAWS, lambda t, e: 1 if t > e else 0, "jnp.where"),
        (DRAWS.reshape(2, -1), "mode", "one quantity"),
        (np.append(DRAWS, np.inf), "mode", "infinite"),
    ],
)
def test_errors(draws, loss, message):
    with pytest.raises(jx.InputError, match=message):
        jx.minimise_loss(draws, loss)
