import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxtremes as jx


def fixed_table():
    """Rows made without a random generator, so that the recorded fits stay valid."""
    i = np.arange(1, 601)
    x, z, w = (i * np.sqrt(p) % 1 for p in (2, 3, 7))
    u, g = np.sin(i**2.0) * 1e4 % 1, np.where(w < 0.5, "a", "b")
    mean = np.sin(2 * np.pi * x) * np.where(g == "a", 1, 0.4) + 2 * x * z**2
    scale = np.exp(-1 + 0.6 * np.cos(2 * np.pi * z))
    noise = {"normal": stats.norm.ppf(u), "gev": stats.genextreme.ppf(u, -0.1)}
    return pd.DataFrame({"x": x, "z": z, "g": g} | {k: mean + scale * e for k, e in noise.items()})


TABLE = fixed_table()
NEW = pd.DataFrame({"x": [0.1, 0.5, 0.8, 1.2], "z": [0.3, 0.9, 0.5, 0.1], "g": list("abab")})

# From mgcv 1.8-41: gam(method="REML") with gaulss(b=0) or identity-link gevlss and cubic regression
# splines. Log likelihood, edf, the location at NEW, and its unconditional standard error there.
MGCV = [
    ("normal", "s(x) + s(z)", "s(z, bs='cc')", -404.181, 15.85,
     [0.2637, 0.7626, -0.2591, 1.6042], [0.0565, 0.0714, 0.0506, 0.3785]),
    ("normal", "g + s(x, by=g) + z", "s(z, k=6)", -320.387, 21.241,
     [0.4831, 0.6654, -0.5371, 0.8531], [0.0618, 0.0559, 0.0545, 0.3601]),
    ("normal", "te(x, z)", "g", -445.832, 15.847,
     [0.4222, 0.78, -0.2459, 0.7587], [0.0652, 0.0852, 0.0712, 0.3694]),
    ("normal", "s(x) + s(x, k=5, by=z)", "1", -456.837, 10.437,
     [0.4638, 0.67, -0.1815, 1.0612], [0.0626, 0.0592, 0.0548, 0.4186]),
    ("gev", "g * z + s(x)", "s(z, bs='cc')", -508.809, 17.188,
     [0.0924, 0.601, -0.3351, 1.7507], [0.0693, 0.0698, 0.0491, 0.3651]),
]  # fmt: skip


@pytest.mark.parametrize(("family", "location", "scale", "loglik", "edf", "mean", "error"), MGCV)
def test_smoothing_agrees_with_mgcv(family, location, scale, loglik, edf, mean, error):
    fit = jx.fit_regression(TABLE, family, family, location=location, scale=scale)
    assert (fit.loglik, fit.edf) == pytest.approx((loglik, edf), abs=0.01)
    np.testing.assert_allclose(fit.predict(NEW)["location"], mean, atol=3e-4)
    # mgcv adds a second, smaller term for smoothing uncertainty.
    np.testing.assert_allclose(np.sqrt(fit.moments(NEW)[1][:, 0, 0]), error, rtol=0.05)


def test_smoothing_uncertainty_widens_the_posterior():
    fit = jx.fit_regression(
        TABLE, "normal", "normal", location="s(x) + s(z)", scale="s(z, bs='cc')"
    )
    given_smoothing = [0.055, 0.0666, 0.0492, 0.3649]  # mgcv, as above, conditional
    ratios = np.sqrt(fit.moments(NEW)[1][:, 0, 0]) / given_smoothing
    assert ratios.min() > 0.999
    assert ratios.max() > 1.04


def test_a_linear_normal_model_is_least_squares():
    table = TABLE.assign(year=1900 + 100 * TABLE.x)
    fit = jx.fit_regression(table, "normal", "normal", location="g + year")
    matrix = np.column_stack([np.ones(600), table.g == "b", table.year])
    coef, (squares,), *_ = np.linalg.lstsq(matrix, table.normal)
    cov = squares / 600 * np.linalg.inv(matrix.T @ matrix)
    loglik = -300 * (np.log(2 * np.pi * squares / 600) + 1)
    np.testing.assert_allclose(fit.coef["location"], coef, rtol=1e-7)
    np.testing.assert_allclose(fit.cov.loc["location", "location"], cov, rtol=1e-6)
    assert (fit.edf, fit.aic, fit.bic) == pytest.approx(
        (4, 8 - 2 * loglik, 4 * np.log(600) - 2 * loglik)
    )

    draws = fit.draws(20_000, seed=1)["location"]
    np.testing.assert_allclose(draws.std(), np.sqrt(np.diag(cov)), rtol=0.02)
    np.testing.assert_allclose(
        draws.corr().iloc[0, 2], cov[0, 2] / np.sqrt(cov[0, 0] * cov[2, 2]), 1e-3
    )
    assert fit.draws(3, seed=2).equals(fit.draws(3, seed=2))
    assert "g[b]" in fit.summary()
    assert "location='g + year'" in repr(fit)


def test_shrinkage_removes_an_irrelevant_covariate():
    table = TABLE.assign(noise=np.arange(600) * np.sqrt(11) % 1)
    both, one = (
        jx.fit_regression(table, "normal", "normal", location=f"s(x, bs='cs'){extra}")
        for extra in (" + s(noise, bs='cs')", "")
    )
    assert both.edf == pytest.approx(one.edf, abs=0.05)


def test_a_strong_signal_is_not_absorbed_by_a_flexible_scale():
    table = TABLE.assign(y=TABLE.normal + 1e4 * TABLE.x**2)[:150]
    fit = jx.fit_regression(table, "y", "normal", location="s(x, k=16)", scale="s(x)")
    assert fit.predict()["scale"].median() < 1.5


@pytest.mark.parametrize("seed", range(6))
def test_a_short_record_does_not_drift_to_a_spike(seed):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(size=60), rng.normal(size=60)
    table = pd.DataFrame(
        {"x": x, "z": z, "y": 5 * np.sin(4 * x) + np.exp(z / 3) * rng.gumbel(size=60)}
    )
    fit = jx.fit_regression(table, "y", "gev", location="s(x)", scale="s(z)")
    assert np.median(np.abs(fit.predict()["location"] - 5 * np.sin(4 * x))) < 0.6


def test_a_new_family_is_a_log_density_and_links():
    gamma = jx.Family(
        lambda y, mean, shape: jax.scipy.stats.gamma.logpdf(y, shape, scale=mean / shape),
        links={"mean": "log", "shape": "log"},
    )
    y = stats.gamma.rvs(3, scale=np.where(TABLE.g == "a", 1e8, 5e8), random_state=0)
    fit = jx.fit_regression(TABLE.assign(y=y), "y", gamma, mean="g")
    means = pd.Series(y).groupby(TABLE.g).transform("mean")
    np.testing.assert_allclose(fit.predict()["mean"], means, rtol=1e-7)
    shape = stats.gamma.fit(y / means, floc=0)[0]
    assert fit.predict(NEW)["shape"][0] == pytest.approx(shape, rel=1e-6)
    with pytest.raises(jx.InputError, match="support"):
        jx.fit_regression(TABLE, "normal", gamma)


def test_the_logit_link():
    coin = jx.Family(lambda y, p: y * jnp.log(p) + (1 - y) * jnp.log1p(-p), {"p": "logit"})
    table = TABLE.assign(y=TABLE.gev > 1)
    fit = jx.fit_regression(table, "y", coin, p="g")
    np.testing.assert_allclose(fit.predict()["p"], table.groupby("g").y.transform("mean"), 1e-7)
    with pytest.raises(jx.InputError, match="Unknown link 'probit'"):
        jx.Family(coin.logpdf, {"p": "probit"})


def test_the_skew_normal_family():
    y = stats.skewnorm.rvs(-3, 1, 2, size=500, random_state=0)
    slant, location, scale = stats.skewnorm.fit(y)
    found = jx.fit_regression({"y": y}, "y", "skewnorm").predict().iloc[0]
    np.testing.assert_allclose(found, [location, scale, slant], rtol=1e-3)


def test_a_fit_with_no_maximum_raises():
    table = TABLE.assign(y=TABLE.normal.where(TABLE.g == "a", 1.0))
    with pytest.raises(jx.FitError, match="identical values"):
        jx.fit_regression(table, "y", "normal", location="g", scale="g")


def test_misspelt_families_and_parameters():
    with pytest.raises(jx.InputError, match="Did you mean 'gev'"):
        jx.fit_regression(TABLE, "gev", "GEV")
    with pytest.raises(jx.InputError, match="Did you mean 'location'"):
        jx.fit_regression(TABLE, "gev", "gev", loc="x")


def test_likelihood_ratio_test():
    def fit(location, table=TABLE):
        return jx.fit_regression(table, "normal", "normal", location=location)

    def squares(*columns):
        return np.linalg.lstsq(np.column_stack([np.ones(600), *columns]), TABLE.normal)[1][0]

    test = jx.likelihood_ratio_test(fit("x"), fit("x * g"))
    b = TABLE.g == "b"
    statistic = 600 * np.log(squares(TABLE.x) / squares(TABLE.x, b, b * TABLE.x))
    assert test == pytest.approx((statistic, 2, stats.chi2.sf(statistic, 2)), rel=1e-6)
    assert jx.likelihood_ratio_test(fit("x"), fit("s(x)")).p_value < 1e-10
    with pytest.raises(jx.InputError, match="simpler one first"):
        jx.likelihood_ratio_test(fit("x * g"), fit("x"))
    with pytest.raises(jx.InputError, match="different values"):
        jx.likelihood_ratio_test(fit("x"), fit("x * g", TABLE[1:]))
    with pytest.warns(jx.FitWarning, match="not nested"):
        jx.likelihood_ratio_test(fit("x"), fit("z * g"))


def test_fremantle_with_the_raw_year(shared, reference):
    wanted, sea = (
        reference["fremantle_linear_trend"],
        jx.read_table(shared / "classics/fremantle.csv"),
    )
    fit = jx.fit_regression(sea, "SeaLevel", "gev", location="Year")
    found = [*fit.predict({"Year": 1896}).iloc[0], fit.loglik]
    np.testing.assert_allclose(
        found, [wanted[k] for k in ("loc_1896", "scale", "shape", "loglik")], atol=1e-4
    )
    assert fit.coef["location", "Year"] == pytest.approx(wanted["loc_per_year"], abs=1e-6)


def test_a_random_effect_is_the_best_linear_unbiased_predictor():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": np.repeat([f"g{i:02}" for i in range(30)], 8)})
    table["y"] = np.repeat(rng.normal(0, 0.4, 30), 8) + rng.normal(size=240)
    fit = jx.fit_regression(table, "y", "normal", location='s(g, bs="re")')
    means, found = table.groupby("g")["y"].mean(), fit.predict(table[::8])
    shrinkage = 1 - table.groupby("g")["y"].var().mean() / 8 / means.var()
    wanted = means.mean() + shrinkage * (means - means.mean())
    np.testing.assert_allclose(found["location"], wanted, atol=0.03)
    assert 0.3 < shrinkage < 0.8
    with pytest.raises(jx.InputError, match="one column, with no other option"):
        jx.fit_regression(table, "y", "normal", location='s(g, bs="re", k=3)')
