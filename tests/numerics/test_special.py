import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxtremes.numerics.box_cox import expm1_over, log1p_over
from jaxtremes.numerics.special import expm1, log1mexp, log_ndtr


def derivatives(function, points, orders):
    found = []
    for _ in range(orders + 1):
        found.append(jax.jit(jax.vmap(function))(jnp.array(points)))
        function = jax.grad(function)
    return np.array(found).T


def exact(function, points, orders):
    with mp.workdps(120):
        return [[float(d) for d in mp.diffs(function, mp.mpf(x), orders)] for x in points]


@pytest.mark.parametrize(("ours", "numerator"), [(log1p_over, mp.log1p), (expm1_over, mp.expm1)])
def test_three_derivatives_on_both_sides_of_the_series_radius(ours, numerator):
    points = [1e-14, -1e-7, 1e-3, 0.0249, 0.0251, -0.0249, -0.0251, 0.3, -0.45, 20.0]
    found = derivatives(lambda a: ours(a, jnp.array(2.0)), points, 3)
    wanted = np.array(exact(lambda a: numerator(2 * a) / a, points, 3))
    np.testing.assert_allclose(found[:, :3], wanted[:, :3], rtol=2e-12)
    np.testing.assert_allclose(found[:, 3], wanted[:, 3], rtol=1e-10)


def test_derivatives_at_zero_are_the_taylor_coefficients():
    found = derivatives(lambda a: log1p_over(a, jnp.array(2.0)), [0.0], 2)
    np.testing.assert_allclose(found[0], [2, -2, 16 / 3], rtol=1e-15)


@given(st.floats(-0.9, 3), st.floats(0, 1))
def test_the_transforms_are_inverses(a, x):
    a, x = jnp.array(a), jnp.array(x)
    np.testing.assert_allclose(expm1_over(a, log1p_over(a, x)), x, rtol=1e-13, atol=1e-300)


def test_log_ndtr_keeps_relative_accuracy_in_both_tails():
    points = [-1e6, -300.0, -20.0, -6.01, -5.99, -1.0, 0.0, 0.5, 5.5, 7.9, 15.0]
    found = derivatives(log_ndtr, points, 2)
    np.testing.assert_allclose(found, exact(lambda x: mp.log(mp.ncdf(x)), points, 2), rtol=1e-11)


def test_expm1_and_log1mexp_keep_tiny_derivatives():
    points = [-100.0, -1.0, -0.5, -1e-12]
    np.testing.assert_allclose(derivatives(expm1, points, 1), exact(mp.expm1, points, 1), 1e-14)
    wanted = exact(lambda x: mp.log(-mp.expm1(x)), points, 1)
    np.testing.assert_allclose(derivatives(log1mexp, points, 1), wanted, rtol=1e-14)
