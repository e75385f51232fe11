import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxtremes as jx


def scipy_ald(tau, loc, scale):
    return stats.laplace_asymmetric(np.sqrt(tau / (1 - tau)), loc, scale / np.sqrt(tau * (1 - tau)))


LAWS = {
    "gpd": (stats.genpareto, [-1.5, -1.0, -0.3, 0.0, 0.5], st.floats(-0.5, 2)),
    "gev": (lambda c, *a: stats.genextreme(-c, *a), [-1.5, -0.3, 0.0, 0.5], st.floats(-0.5, 2)),
    "ald": (scipy_ald, [0.05, 0.5, 0.95], st.floats(0.01, 0.99)),
    "skewnorm": (stats.skewnorm, [-1.0, 0.0, 1.5], st.floats(-50, 50)),
}
each_law = pytest.mark.parametrize("name", LAWS)


@each_law
def test_agrees_with_scipy_inside_and_outside_the_support(name):
    ours, (peer, forms, _) = getattr(jx, name), LAWS[name]
    x = np.array([-np.inf, -5.1, -1.0, 0.99, 1.0, 1.5, 2.9, 4.0, 9.0, np.inf, np.nan])
    p = np.array([-0.1, 0, 1e-4, 0.01, 0.2, 0.5, 0.77, 0.999, 1, 1.1, np.nan])
    for form in forms:
        with np.errstate(all="ignore"):
            for function in ("logpdf", "pdf", "logcdf", "cdf", "sf", "logsf", "ppf", "isf"):
                at = p if function in ("ppf", "isf") else x
                wanted = getattr(peer(form, 1.0, 2.0), function)(at)
                if function.endswith("pdf"):
                    wanted[np.isinf(x)] = 0 if function == "pdf" else -np.inf
                found = getattr(ours, function)(at, 1.0, 2.0, form)
                np.testing.assert_allclose(found, wanted, 1e-8, 1e-12, err_msg=f"{function} {form}")


@each_law
@given(data=st.data(), log_p=st.floats(-60, -1e-3), scale=st.floats(1e-6, 1e6))
def test_isf_inverts_logsf_in_any_units(name, data, log_p, scale):
    law, form = getattr(jx, name), data.draw(LAWS[name][2])
    if name in ("gpd", "gev") and form * log_p > 12:
        log_p = 12 / form  # Nearer a finite endpoint, x cannot resolve the probability.
    x = law.isf(np.exp(log_p), 0.0, scale, form)
    assert law.logsf(x, 0.0, scale, form) == pytest.approx(log_p, rel=1e-9)
    np.testing.assert_allclose(x, scale * law.isf(np.exp(log_p), 0.0, 1.0, form), rtol=1e-12)


@each_law
@given(data=st.data(), p=st.floats(1e-3, 0.999))
def test_the_quantile_has_the_reciprocal_density_as_its_slope(name, data, p):
    law, form = getattr(jx, name), data.draw(LAWS[name][2])
    x, slope = jax.value_and_grad(law.ppf)(p, 1.0, 2.0, form)
    assert law.cdf(x, 1.0, 2.0, form) == pytest.approx(p, rel=1e-9)
    assert slope * law.pdf(x, 1.0, 2.0, form) == pytest.approx(1, rel=1e-7)


@each_law
def test_samples_follow_the_law(name):
    law, (peer, forms, _) = getattr(jx, name), LAWS[name]
    draws = law.sample(jax.random.key(1), jnp.array([1.0, 5.0]), 2.0, forms[-1], size=(5000, 1))
    assert draws.shape == (5000, 2)
    assert stats.kstest(draws[:, 1], peer(forms[-1], 5.0, 2.0).cdf).pvalue > 0.01


@each_law
def test_invalid_parameters_give_nan(name):
    found = getattr(jx, name).cdf(1.0, [0, 0, np.nan, 0], [0, -1, 1, 1], [0.5, 0.5, 0.5, np.nan])
    assert np.isnan(found).all()


@each_law
def test_float32_stays_float32_and_keywords_and_series_work(name):
    law, x = getattr(jx, name), np.float32([0.3, 0.9])
    for function in (law.logpdf, law.logsf, law.isf):
        single = function(
            x, loc=0, scale=1.0, **{{"ald": "tau", "skewnorm": "slant"}.get(name, "shape"): 0.2}
        )
        assert single.dtype == np.float32
        np.testing.assert_allclose(single, function(pd.Series(x, dtype=float), 0, 1, 0.2), 2e-5)


@pytest.mark.parametrize("name", ["gpd", "gev"])
@pytest.mark.parametrize("function", ["pdf", "cdf", "logcdf", "logsf"])
def test_values_beyond_the_support_do_not_poison_derivatives(name, function):
    x = jnp.array([-jnp.inf, -1e9, -50.0, 0.5, 2.0, 3.0, jnp.inf, jnp.nan])

    def total(params):
        values = getattr(getattr(jx, name), function)(x, *params)
        return jnp.where(jnp.isfinite(values), values, 0).sum()

    points = jnp.array([[0.0, 1.0, shape] for shape in (-0.5, 0.0, 0.5)])
    assert np.isfinite(jax.jit(jax.vmap(jax.hessian(total)))(points)).all()


def test_the_density_at_the_endpoint():
    np.testing.assert_allclose(jx.gpd.pdf([4, 2, 1], 0, 2, [-0.5, -1, -2]), [0, 0.5, np.inf])
    np.testing.assert_allclose(jx.gev.pdf([4, 2, 1], 0, 2, [-0.5, -1, -2]), [0, 0.5, np.inf])
