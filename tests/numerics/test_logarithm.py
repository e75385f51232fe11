import jax
import mpmath
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxtremes.numerics.logarithm import log1p

compiled = jax.jit(log1p)


def test_it_is_within_two_units_in_the_last_place_over_the_whole_range():
    rng = np.random.default_rng(0)
    x = np.concatenate([10 ** rng.uniform(-300, 308, 500), rng.uniform(-1, 3, 2000)])
    x = np.concatenate([x, -(10 ** rng.uniform(-300, 0, 500)), 2.0 ** -np.arange(1, 54) - 1])
    with mpmath.workdps(40):
        exact = np.array([float(mpmath.log1p(value)) for value in x])
    np.testing.assert_array_max_ulp(np.asarray(compiled(x)), exact, 2)


def test_the_edges_are_those_of_the_logarithm():
    x = np.array([-np.inf, -2, -1, 0, np.inf, np.nan])
    np.testing.assert_array_equal(compiled(x), [np.nan, np.nan, -np.inf, 0, np.inf, np.nan])


@given(st.floats(-0.99, 30, allow_subnormal=False))
def test_it_inverts_expm1(y):
    np.testing.assert_allclose(compiled(np.expm1(y)), y, rtol=1e-14, atol=1e-300)
