"""The public kernels against SciPy, and against the verbs that search quicker forms of them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import jaxtremes as jx
from jaxtremes import kernels
from tests.engine.results import DAYS, SITES, YEARS

Y = DAYS["y"].to_numpy()
X = np.column_stack([np.ones(len(Y)), DAYS["x"]])
WEIGHTS = np.arange(len(Y)) % 3
MARGINS = jx.fit_margins(SITES, "gumbel")
LAPLACE, EXPONENTIAL, PARETO = (
    MARGINS.transform(SITES, scale).to_numpy() for scale in ("laplace", "exponential", "pareto")
)
LAPLACE_AT_90 = -np.log(0.2)
slow = pytest.mark.slow


def test_the_regression_likelihoods_are_scipys():
    line, scale = X @ [1, 2], np.exp(X @ [0.5, 0.3])
    found = [
        kernels.gpd_loglik([0.5, 0.3, 0.1], Y, [X, None], WEIGHTS),
        kernels.gev_loglik([1, 2, 0.5, 0.3, 0.1], Y, [X, X, None], WEIGHTS),
        kernels.ald_loglik([1, 2, 0.5, 0.3], Y, 0.8, [X, X], WEIGHTS),
    ]
    wanted = [
        stats.genpareto.logpdf(Y, 0.1, 0, scale),
        stats.genextreme.logpdf(Y, -0.1, line, scale),
        stats.laplace_asymmetric.logpdf(Y, 2, line, scale / 0.4),
    ]
    np.testing.assert_allclose(found, np.array(wanted) @ WEIGHTS, rtol=1e-12)


@given(st.sampled_from([np.nan, -1.0, 1e9]))
def test_a_row_without_weight_may_hold_anything(value):
    slope = jax.value_and_grad(kernels.gpd_loglik)
    coef, y = jnp.array([3.0, -0.1]), np.where(WEIGHTS > 0, Y, value)
    np.testing.assert_allclose(
        np.hstack(slope(coef, y, None, WEIGHTS)), np.hstack(slope(coef, Y, None, WEIGHTS))
    )


@pytest.mark.parametrize("slant", [0.0, 1.5])
def test_the_conditional_likelihood_is_the_papers(slant):
    def given_column(j):
        rows = LAPLACE[LAPLACE[:, j] > 2]
        x, y = rows[:, [j]], np.delete(rows, j, axis=1)
        return stats.skewnorm.logpdf(y, slant, 0.4 * x + 0.1 * x**0.3, 1.2 * x**0.3).sum()

    params = kernels.ConditionalParams(0.4, 0.3, 0.1, 1.2, slant)
    assert kernels.conditional_loglik(params, LAPLACE, 2, given=1) == pytest.approx(given_column(1))
    whole = sum(map(given_column, range(3)))
    assert kernels.conditional_loglik(params, LAPLACE, 2) == pytest.approx(whole)


def test_the_geometric_likelihood_is_a_truncated_gamma():
    rows = EXPONENTIAL[EXPONENTIAL.sum(axis=1) > 6]
    radii, matrix = rows.sum(axis=1), np.array([[1, 0.5, 0.4], [0.5, 1, 0.6], [0.4, 0.6, 1]])
    gauge = np.einsum("ij,jk,ik->i", np.sqrt(rows), np.linalg.inv(matrix), np.sqrt(rows))
    law = stats.gamma(2.5, scale=radii / gauge)
    wanted = np.sum(law.logpdf(radii) - law.logsf(6))
    assert kernels.geometric_loglik([2.5, 0.5, 0.4, 0.6], EXPONENTIAL, 6) == pytest.approx(wanted)


def test_the_censored_logistic_likelihood_in_two_dimensions():
    rows = PARETO[PARETO[:, :2].max(axis=1) > 10, :2]
    x, seen = np.maximum(rows, 2), rows > 2
    total = np.sum(x**-2.0, axis=1)
    intensity = np.prod(np.where(seen, x**-3.0, 1), 1) * total ** np.where(seen.all(1), -1.5, -0.5)
    wanted = np.sum(np.log(intensity / (np.sqrt(2) / 10)))
    found = kernels.mgp_loglik(jx.Logistic(0.5), PARETO[:, :2], 10, censor=2)
    assert found == pytest.approx(wanted)


def test_the_ray_fit_is_hills():
    excess = (EXPONENTIAL[:, :2] / [1, 0.5]).min(axis=1) - 2
    fit = kernels.fit_hidden_regular_variation(EXPONENTIAL, 2, direction=[1, 0.5, 0])
    assert fit.params == pytest.approx(excess[excess > 0].mean())
    assert fit.cov.item() == pytest.approx(fit.params**2 / np.sum(excess > 0))


@slow
@pytest.mark.parametrize("options", [{}, {"residuals": "skewnorm"}, {"constrained": True}])
def test_the_conditional_verb_finds_the_peak_of_the_plain_likelihood(options):
    verb = jx.fit_conditional(SITES, 0.9, "gumbel", True, **options)
    value, slope = jax.value_and_grad(kernels.conditional_loglik)(
        verb.params, LAPLACE, LAPLACE_AT_90
    )
    assert value == pytest.approx(verb.loglik, abs=0.01)
    fit = kernels.fit_conditional(LAPLACE, LAPLACE_AT_90, **options)
    np.testing.assert_allclose(fit.params, verb.params, atol=2e-3)
    if "constrained" not in options:
        np.testing.assert_allclose(slope[:4], 0, atol=0.02)
        np.testing.assert_allclose(fit.cov, verb.cov, rtol=0.02, atol=1e-6)


@slow
def test_the_other_verbs_find_the_peaks_of_the_plain_likelihoods():
    verb = jx.fit_mgp(SITES, "husler_reiss", 0.9, margins="gumbel")
    fit = kernels.fit_mgp(PARETO[PARETO.max(axis=1) > 9], 10, censor=2, model="husler_reiss")
    assert kernels.mgp_loglik(verb.dependence, PARETO, 10, censor=2) == pytest.approx(verb.loglik)
    assert [fit.params.gamma, fit.cov.item()] == pytest.approx(
        [verb.params.item(), verb.cov.iloc[0, 0]], rel=5e-3
    )
    verb = jx.fit_geometric(SITES, 0.9, "gumbel")
    rows = verb.rows.angles * verb.rows.radii[:, None], verb.rows.thresholds
    assert kernels.geometric_loglik(verb.params, *rows) == pytest.approx(verb.loglik)
    np.testing.assert_allclose(kernels.fit_geometric(*rows).params, verb.params, rtol=1e-3)


def test_a_regression_on_arrays_is_the_verbs():
    verb = jx.fit_maxima(YEARS, "y", "year")
    matrices = [np.column_stack([np.ones(60), YEARS["year"]]), None, None]
    fit = kernels.fit_penalised("gev", YEARS["y"], matrices)
    np.testing.assert_allclose(fit.coef, verb.coef, rtol=1e-4)
    np.testing.assert_allclose(fit.cov, verb.cov, rtol=1e-3)
    hessian = jax.hessian(kernels.gev_loglik)(fit.coef, YEARS["y"], matrices)
    np.testing.assert_allclose(np.linalg.inv(-hessian), fit.cov, rtol=1e-4)


@slow
def test_a_penalty_shrinks_the_columns_that_have_no_effect():
    noise = np.random.default_rng(0).normal(size=(len(Y), 8))
    penalties = np.r_[0, 0, np.ones(8), 0]
    fit = kernels.fit_penalised("normal", Y, [np.hstack([X, noise]), None], penalties=penalties)
    assert fit.status == jx.Status.OK
    assert np.trace(fit.influence) < 7
    assert fit.coef[1] == pytest.approx(2, abs=0.5)


@slow
def test_a_bootstrap_of_the_conditional_model_in_one_program():
    rows = LAPLACE[LAPLACE.max(axis=1) > LAPLACE_AT_90]
    weights = kernels.bootstrap_weights(jax.random.key(0), len(rows), 200)
    fits = jax.jit(jax.vmap(lambda w: kernels.fit_conditional(rows, LAPLACE_AT_90, w)))(weights)
    whole = kernels.fit_conditional(rows, LAPLACE_AT_90)
    assert fits.converged.all()
    assert np.std(fits.params.beta) == pytest.approx(np.sqrt(whole.cov[1, 1]), rel=0.25)
    repeated = kernels.fit_conditional(np.repeat(rows, np.int64(weights[0]), 0), LAPLACE_AT_90)
    np.testing.assert_allclose(np.array(fits.params)[:, 0], repeated.params, atol=1e-5)


@slow
def test_ten_folds_of_a_general_variogram_in_one_program():
    truth = jx.HuslerReiss(np.array([[0, 1, 2], [1, 0, 1.5], [2, 1.5, 0]]))
    rows = truth.sample(jax.random.key(0), 200, np.ones(3))

    def fold(weights):
        options = {"censor": 0.5, "model": "husler_reiss", "exchangeable": False}
        fit = kernels.fit_mgp(rows, 1.0, weights, **options)
        return fit, kernels.mgp_loglik(fit.params, rows, 1.0, 1 - weights, 0.5)

    fits, held_out = jax.jit(jax.vmap(fold))(kernels.fold_weights(jax.random.key(1), 200, 10))
    assert fits.converged.all()
    np.testing.assert_allclose(fits.params.gamma.mean(axis=0), truth.gamma, rtol=0.3)
    assert held_out.sum() == pytest.approx(kernels.mgp_loglik(truth, rows, 1.0, censor=0.5), abs=8)


def test_a_fit_without_enough_rows_says_so():
    fit = kernels.fit_hidden_regular_variation(EXPONENTIAL, 100.0)
    assert (fit.status, fit.converged) == (jx.Status.TOO_FEW, False)
    assert np.isnan(fit.params)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: kernels.gpd_loglik([0.0], Y), r"`coef` must have the shape \(2,\)"),
        (lambda: kernels.gev_loglik([0.0] * 3, Y, [X]), "an entry for each of 'location'"),
        (lambda: kernels.gpd_loglik([0.0] * 2, Y, weights=[1, 2]), "one value for each of 600"),
        (lambda: kernels.fit_conditional(Y, 1), "a matrix of two columns"),
        (lambda: kernels.fit_conditional(LAPLACE, 1, given=3), "from 0 to 2"),
        (lambda: kernels.geometric_loglik([1, 0.5, 0.5], EXPONENTIAL, 5), "needs 4 `params`"),
        (lambda: kernels.fit_mgp(PARETO, 10, exchangeable=False), "always exchangeable"),
        (lambda: kernels.mgp_loglik(jx.HuslerReiss(1 - np.eye(2)), PARETO, 10), "2 components"),
    ],
)
def test_bad_arrays_are_named(call, cause):
    with pytest.raises(jx.InputError, match=cause):
        call()


def generalized_logistic(y, location, scale, skew):
    """Of type I, with the distribution function expit(z) to the power `skew`."""
    z = (y - location) / scale
    return jnp.log(skew / scale) - z - (skew + 1) * jax.nn.softplus(-z)


@slow
@pytest.mark.parametrize("method", ["posterior", "delta", "profile", "bootstrap"])
def test_a_new_family_from_one_log_density(method, own_family):
    fit, law = own_family
    found = fit.return_level(100, 0.99, method, size=300).iloc[0]
    location, scale, skew = fit.predict().iloc[0]
    assert found["estimate"] == pytest.approx(location + scale * special.logit(0.99 ** (1 / skew)))
    assert found["lower"] < law.isf(0.01) < found["upper"] < 1.2 * found["lower"]
    assert fit.residuals().mean() == pytest.approx(1, abs=0.1)


@pytest.fixture(scope="module")
def own_family():
    links, law = (
        {"location": "identity", "scale": "log", "skew": "log"},
        stats.genlogistic(2, 50, 4),
    )
    family = jx.Family(generalized_logistic, links, "generalized logistic")
    return jx.fit_maxima({"y": law.rvs(400, 0)}, "y", per_year=1, family=family), law


@slow
@pytest.mark.parametrize("shape", [-0.4, 0.0, 0.7])
def test_levels_from_the_density_alone_are_those_in_closed_form(shape):
    table = YEARS.assign(
        y=1e-3 * stats.genextreme.ppf(YEARS["y"].rank() / 61, -shape, 0.05 * YEARS["year"])
    )
    own = jx.Family(jx.gev.logpdf, {"location": "identity", "scale": "log", "shape": "identity"})
    found, wanted = (jx.fit_maxima(table, "y", "year", family=each) for each in (own, None))
    for ask in (
        lambda fit: fit.return_level([1.5, 100], method="delta"),
        lambda fit: fit.quantile(0.99, {"year": 2100}),
    ):
        np.testing.assert_allclose(ask(found), ask(wanted), rtol=1e-5)


def test_a_density_that_lacks_its_constant_is_refused():
    family = jx.Family(
        lambda y, m, s: -(((y - m) / s) ** 2) / 2 - jnp.log(s), {"m": "identity", "s": "log"}
    )
    with pytest.raises(jx.InputError, match=r"integrates to 2\.51"):
        jx.fit_maxima(YEARS, "y", family=family, formulas={"m": "year"})
