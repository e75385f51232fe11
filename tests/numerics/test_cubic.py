import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from jaxtremes.numerics.cubic import interpolate


@pytest.mark.parametrize("ends", ["not-a-knot", "natural", "periodic"])
@given(size=st.integers(4, 30), seed=st.integers(0, 999))
def test_the_spline_and_its_slope_are_scipys(ends, size, seed):
    rng = np.random.default_rng(seed)
    knots, values = np.cumsum(rng.uniform(0.1, 2, size)), rng.normal(size=(size, 3))
    values[-1] = values[0]
    x = rng.uniform(knots[0] - 1, knots[-1] + 1, 50)
    ours = interpolate(knots, values, ends)
    theirs = CubicSpline(knots, values, bc_type=ends, extrapolate=True)
    np.testing.assert_allclose(ours(x), theirs(x), rtol=1e-8, atol=1e-9)
    np.testing.assert_allclose(ours.derivative()(x), theirs(x, 1), rtol=1e-8, atol=1e-9)
