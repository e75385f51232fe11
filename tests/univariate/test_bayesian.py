import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxtremes as jx

pytestmark = pytest.mark.filterwarnings("ignore::jaxtremes.FitWarning")


def fit(shape, size, unit=1.0):
    excess = unit * stats.genpareto.rvs(shape, size=size, random_state=1)
    return excess, jx.fit_pot(
        {"y": np.append(excess, -np.ones(3 * size))}, "y", 0, per_year=size / 5
    )


PRIORS = {
    "default": (None, lambda scale, shape: -shape - np.log(scale)),
    "jax": (lambda scale, shape: -jnp.square((shape - 0.3) / 0.1) / 2 - scale,) * 2,
    "edged": (lambda scale, shape: np.where(abs(shape) < 0.2, 0, -np.inf),) * 2,
}


@pytest.mark.parametrize(
    ("shape", "size", "prior"),
    [(0.2, 15, "default"), (-0.9, 25, "default"), (0.1, 40, "jax"), (0.1, 40, "edged")],
)
@pytest.mark.slow
def test_draws_are_independent_and_follow_the_posterior_on_a_grid(shape, size, prior):
    excess, pot = fit(shape, size)
    given, log_prior = PRIORS[prior]
    draws = pot.posterior(given, size=30_000).params
    log_scale, shapes = np.meshgrid(
        np.arange(-3, 3, 0.004), np.arange(-0.998, 3, 0.004), indexing="ij"
    )
    log_density = log_scale + np.asarray(log_prior(np.exp(log_scale), shapes))
    for value in excess:
        log_density += (
            stats.genpareto.logpdf(
                np.where(shapes * value > -np.exp(log_scale), value, 0) / np.exp(log_scale), shapes
            )
            - log_scale
        )
    mass = np.exp(log_density - log_density.max()) * (shapes * excess.max() > -np.exp(log_scale))
    for values, grid, margin in (
        (np.log(draws.scale), log_scale[:, 0], mass.sum(1)),
        (draws["shape"], shapes[0], mass.sum(0)),
    ):
        exact = np.interp(values, grid + 0.002, np.cumsum(margin) / margin.sum())
        assert stats.kstest(exact, "uniform").statistic < 0.012
        assert abs(values.autocorr()) < 0.02
    assert stats.kstest(draws.rate, stats.beta(size + 0.5, 3 * size + 0.5).cdf).pvalue > 0.001


def test_a_prior_sees_the_scale_in_the_datas_units():
    _, pot = fit(0.1, 40, unit=1e5)
    draws = pot.posterior(
        lambda scale, shape: -(((scale - 1.5e5) / 1e3) ** 2) / 2, size=2000
    ).params
    assert draws.scale.mean() == pytest.approx(1.5e5, rel=0.005)


def test_the_point_process_maximises_its_own_likelihood():
    excess, pot = fit(0.1, 200)

    def loss(params):
        loc, scale, shape = params
        law = stats.genextreme(-shape, loc, scale)
        return -20 * law.logcdf(0) - np.sum(law.logpdf(excess) - law.logcdf(excess))

    process = pot.point_process()
    best = optimize.minimize(loss, [2, 1, 0.1], method="Nelder-Mead", tol=1e-9)
    np.testing.assert_allclose([*process.params, process.loglik], [*best.x, -best.fun], rtol=1e-5)
    assert float(process.cov[2, 2]) == pytest.approx(pot.cov.iloc[1, 1], rel=1e-5)
    annual = pot.return_level(100, method="delta", definition="annual_maximum").estimate.item()
    assert float(jx.gev.isf(0.01, *process.params)) == pytest.approx(annual, rel=1e-4)


def test_the_two_formulations_agree():
    _, pot = fit(0.1, 200)
    binomial, poisson = (pot.posterior(formulation=name) for name in ("binomial", "poisson"))
    np.testing.assert_allclose(
        poisson.return_level([5, 200]), binomial.return_level([5, 200]), rtol=0.01
    )
    by_gev = np.quantile(jx.gev.isf(0.2, *poisson.params.to_numpy().T), [0.5, 0.025, 0.975])
    np.testing.assert_allclose(poisson.return_level(5, definition="annual_maximum").iloc[0], by_gev)
    np.testing.assert_allclose(binomial.quantile(1 - 1 / 200), binomial.return_level(5), rtol=1e-3)
    assert "Poisson point process" in poisson.summary()
    assert "binomial" in repr(binomial)


def test_errors(utopia, utopia_pot):
    _, pot = fit(0.1, 40)
    for call, message in (
        (utopia_pot.posterior, "no covariates"),
        (jx.fit_pot(utopia, "Y", 50).point_process, "per_year"),
        (lambda: pot.posterior(lambda scale, shape: 0 if shape > 0 else 1), "elementwise"),
        (lambda: pot.posterior(size=50).return_level(10, method="delta"), "only posterior"),
        (lambda: pot.posterior(size=50).return_level_draws(10, 51), "has 50 draws"),
    ):
        with pytest.raises(jx.InputError, match=message):
            call()
    with pytest.raises(jx.FitError, match="prior is zero"):
        pot.posterior(lambda scale, shape: -np.inf)


def test_amaurot(shared, reference):
    data = jx.read_table(shared / "eva2023/Amaurot.csv")
    for quantile, wanted in reference["amaurot_no_covariates"].items():
        pot = jx.fit_pot(data, "Y", quantile=float(quantile), per_year=300)
        assert pot.return_level(200).estimate.item() == pytest.approx(
            wanted["level_200y_mle"], abs=0.01
        )
        found = pot.posterior().return_level(200).iloc[0, [1, 0, 2]]
        np.testing.assert_allclose(
            found, wanted["level_200y_posterior_quantiles_025_50_975"], atol=0.3
        )
        decision = jx.minimise_loss(pot.return_level_draws(200))
        assert decision.estimate == pytest.approx(wanted["level_200y_minimum_loss"], abs=0.3)
