"""Every family's log distribution function, and its gradient, far into the lower tail."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxtremes as jx
from jaxtremes.regression.family import GEV_WITH_ZEROS
from jaxtremes.regression.registry import FAMILIES, is_built_in

BUILT_IN = {name: family for name, family in FAMILIES.items() if is_built_in(family)}
BUILT_IN |= {family.name: family for family in GEV_WITH_ZEROS.values()}


def reduced(y, location, scale, shape):
    z = (y - location) / scale
    return z if shape == 0 else mp.log1p(shape * z) / shape


def gpd(y, scale, shape):
    return -mp.expm1(-reduced(y, 0, scale, shape))


def gev(*point):
    return mp.exp(-mp.exp(-reduced(*point)))


def pearson(y, mean, deviation, skew):
    shape = 4 / skew**2
    variate = shape + 2 * (y - mean) / deviation / skew
    return mp.gammainc(shape, *((0, variate) if skew > 0 else (variate,)), regularized=True)


# Each law's distribution function, and points (y, *parameters) at which to compare.
EXACT = {
    "gpd": (gpd, [(1e-200, 2, 0.3), (1e-9, 2, -0.3), (30, 1, 0)]),
    "extended_gpd": (lambda y, s, k, xi: gpd(y, s, xi) ** k, [(1e-200, 2, 3, 0.3), (4, 1, 2, 0)]),
    "gev": (gev, [(-7, 0, 1, 0), (-1.99, 0, 1, 0.5), (-300, 1, 2, -0.2), (30, 0, 1, 0.1)]),
    "gumbel": (lambda *point: gev(*point, 0), [(-50, 1, 2), (3, 1, 2)]),
    "glo": (
        lambda *point: 1 / (1 + mp.exp(-reduced(*point))),
        [(-2000, 1, 2, 0), (-1.999, 0, 1, 0.5), (-1e90, 0, 1, -0.2), (3, 1, 2, 0.2)],
    ),
    "normal": (mp.ncdf, [(-200, 1, 2), (3, 1, 2)]),
    "lognormal": (lambda y, *rest: mp.ncdf(mp.log(y), *rest), [(1e-80, 1, 2), (3, 1, 2)]),
    "pearson3": (
        pearson,
        [(y, 0, 1, skew) for y in (-0.2, 0, 0.2) for skew in (-8, -1, 0.09, 2, 8)]
        + [(-2000, 0, 1, -1), (-1.999999, 0, 1, 1), (-22, 0, 1, 0.09), (-60, 0, 1, -0.09)]
        + [(9, 1, 2, 0.5)],
    ),
    "log_pearson3": (lambda y, *rest: pearson(mp.log10(y), *rest), [(1e-90, 3, 0.2, -0.4)]),
    "gev with zeros": (
        lambda y, m, s, share, xi: share + (1 - share) * gev(y, m, s, xi),
        [(1, 9, 1, 0.2, 0), (8, 9, 1, 0.2, 0.1)],
    ),
    "gev with zeros on top": (
        lambda y, m, s, share, xi: (1 - share) * gev(y, m, s, xi),
        [(-20, -9, 1, 0.2, 0)],
    ),
    # With a slant of one, the skew-normal is the larger of two normal values. Its derivative in the
    # slant is that of Owen's T, which is all that a first derivative needs of other slants.
    "skewnorm": (
        lambda y, m, s, slant: (
            mp.ncdf(y, m, s) ** 2 - (slant - 1) * mp.exp(-(((y - m) / s) ** 2)) / (2 * mp.pi)
        ),
        [(-80, 1, 2, 1), (3, 1, 2, 1)],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_values_and_gradients_agree_with_mpmath(name):
    cdf, points = EXACT[name]
    # The infinite values are those of ranges without an end.
    ends = [(end, *points[0][1:]) for end in (-np.inf, np.inf)]
    with_gradient = jax.value_and_grad(lambda point: BUILT_IN[name].logcdf(*point))
    values, gradients = jax.jit(jax.vmap(with_gradient))(jnp.array(points + ends, float))
    assert values[-2:].tolist() == [-np.inf, 0]
    assert np.isfinite(gradients).all()
    with mp.workdps(60):
        for point, value, gradient in zip(points, values, gradients, strict=False):
            at = [mp.mpf(each) for each in point]
            assert value == pytest.approx(float(mp.log(cdf(*at))), rel=1e-8), point
            for index, found in enumerate(gradient):
                step = (abs(at[index]) or 1) * mp.mpf(10) ** -20
                low, high = ([*at[:index], at[index] + h, *at[index + 1 :]] for h in (-step, step))
                wanted = float(mp.log(cdf(*high) / cdf(*low)) / (2 * step))
                assert found == pytest.approx(wanted, rel=1e-6, abs=1e-12), (point, index)


PEARSON = jax.jit(FAMILIES["pearson3"].logcdf)


@given(value=st.floats(-6, 6), skew=st.floats(-4, 4).filter(lambda s: s == 0 or abs(s) > 0.01))
def test_pearson_agrees_with_scipy_inside_and_outside_the_support(value, skew):
    wanted = stats.pearson3.cdf(value, skew)
    assert np.exp(PEARSON(value, 0.0, 1.0, skew)) == pytest.approx(wanted, rel=1e-7, abs=1e-14)


def test_the_asymmetric_laplace_tail_is_linear():
    value, slope = jax.value_and_grad(jx.ald.logcdf)(-1e6, 0.0, 2.0, 0.9)
    assert (value, slope) == pytest.approx((np.log(0.9) - 5e4, 0.05))
