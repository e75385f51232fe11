import jax
import jax.numpy as jnp
import mpmath
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxtremes.numerics.incomplete_gamma import log_upper_gamma


@jax.jit
def derivatives(point):
    def function(point):
        return log_upper_gamma(*point)

    return function(point), *jax.grad(function)(point), *jax.hessian(function)(point)[0]


@given(log_shape=st.floats(-5, 6), log_x=st.floats(-3, 8))
def test_values_and_derivatives_agree_with_mpmath(log_shape, log_x):
    point = float(mpmath.exp(log_shape)), float(mpmath.exp(log_x))
    with mpmath.workdps(25):
        expected = [
            float(mpmath.diff(lambda a, x: mpmath.log(mpmath.gammainc(a, x)), point, order))
            for order in [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1)]
        ]
    found = list(map(float, derivatives(jnp.array(point))))
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-6)
