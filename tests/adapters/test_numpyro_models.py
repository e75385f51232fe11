"""NUTS against quadrature, the anchored coordinates, and smooth terms as priors."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro.diagnostics import effective_sample_size
from numpyro.distributions import Delta, HalfNormal, LogNormal, Normal
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from scipy import stats

import jaxtremes as jx
from benchmarks import nuts_basins
from jaxtremes.numpyro import GEV, GPD, sample_location_and_scale, sample_predictor, sample_scale

KEY = jax.random.key(0)
RECORD = np.array([9.1, 12.3, np.nan, 10.2, 15.8, 8.4, 11.0, 9.9, 13.1])
SEEN = ~np.isnan(RECORD)
# The anchors' grid holds all but a negligible part of the posterior of this record.
ANCHORS = np.linspace(-25, 25, 301)


def maxima_at(shape, y=RECORD):
    location, scale = sample_location_and_scale(
        y, shape, Normal(10, 3), lambda location: LogNormal(location / 10, 0.5)
    )
    numpyro.sample("y", GEV(location, scale, shape).mask(SEEN), obs=RECORD)


def excesses_at(shape):
    scale = sample_scale(RECORD, shape, LogNormal(2, 0.5))
    numpyro.sample("y", GPD(scale, shape).mask(SEEN), obs=RECORD)


@functools.partial(jax.jit, static_argnums=0)
def densities(model, shape, points):
    logs = jax.vmap(lambda point: log_density(model, (shape,), {}, point)[0])(points)
    return jnp.nan_to_num(jnp.exp(logs))


@pytest.mark.parametrize("shape", [-0.4, 0.0, 0.6])
def test_the_anchors_leave_the_marginal_likelihood_as_it_is(shape):
    y, step = RECORD[SEEN], ANCHORS[1] - ANCHORS[0]
    location, scale = np.meshgrid(np.arange(0, 22, 0.05), np.arange(0.025, 20, 0.05))
    prior = stats.norm.pdf(location, 10, 3) * stats.lognorm.pdf(
        scale, 0.5, 0, np.exp(location / 10)
    )
    likelihood = stats.genextreme.pdf(y[:, None, None], -shape, location, scale).prod(axis=0)
    first, second = (each.ravel() for each in np.meshgrid(ANCHORS, ANCHORS))
    found = densities(maxima_at, shape, {"location_anchor": first, "scale_anchor": second})
    np.testing.assert_allclose(found.sum() * step**2, (prior * likelihood).sum() * 0.05**2, 1e-4)

    scale = np.arange(0.005, 200, 0.01)
    prior = stats.lognorm.pdf(scale, 0.5, 0, np.exp(2))
    likelihood = stats.genpareto.pdf(y[:, None], shape, 0, scale).prod(axis=0)
    found = densities(excesses_at, shape, {"scale_anchor": ANCHORS})
    np.testing.assert_allclose(found.sum() * step, (prior * likelihood).sum() * 0.01, 1e-4)


def test_a_start_whose_likelihood_is_rounding_noise_is_rejected():
    point = {"location_anchor": 0.0, "scale_anchor": 2.0}
    plausible, absurd = (log_density(maxima_at, (shape,), {}, point)[0] for shape in (1.5, 7.0))
    assert np.isfinite(plausible)
    assert absurd == -np.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: maxima_at(0.1, np.ones((9, 2))), "two different values"),
        (lambda: maxima_at(0.1, np.full(9, np.nan)), "some values at every site"),
        (lambda: maxima_at(np.zeros(9)), "not within a site's record"),
        (lambda: sample_scale(RECORD - 10, 0.1, HalfNormal()), "none negative"),
        (lambda: sample_predictor(jx.design({"x": RECORD}, scale="1"), "shape", spread=1), "Unkn"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(jx.InputError, match=message):
        call()


def sea_level_model(anchors, y):
    shape = numpyro.sample("shape", Normal(0, 0.5))
    location, scale = sample_location_and_scale(anchors, shape, Normal(4, 1), HalfNormal(1))
    with numpyro.plate("years", 65):
        numpyro.sample("y", GEV(location, scale, shape), obs=y)


@pytest.fixture(scope="module")
def port_pirie(shared):
    """The sea levels, and the posterior's mass in each cell of a grid, by SciPy alone."""
    y = pd.read_csv(shared / "classics" / "portpirie.csv")["SeaLevel"].to_numpy()
    axes = np.linspace(3.7, 4.05, 50), np.linspace(0.11, 0.36, 50), np.linspace(-0.45, 0.65, 50)
    location, scale, shape = np.meshgrid(*axes, indexing="ij")
    logs = sum(stats.genextreme.logpdf(value, -shape, location, scale) for value in y)
    logs += stats.norm.logpdf(location, 4) + stats.norm.logpdf(scale) + stats.norm.logpdf(2 * shape)
    mass = np.exp(logs - logs.max())
    return y, {"location": location, "scale": scale, "shape": shape}, mass / mass.sum()


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize("anchored", [False, True])
def test_nuts_gives_the_exact_posterior_of_port_pirie(port_pirie, anchored):
    y, grid, mass = port_pirie
    mcmc = MCMC(NUTS(sea_level_model), num_warmup=500, num_samples=20_000, progress_bar=False)
    mcmc.run(KEY, y if anchored else None, y)
    draws = {name: np.asarray(mcmc.get_samples()[name]) for name in grid}

    def questions(location, scale, shape):
        return location, scale, shape, stats.genextreme.isf(0.01, -shape, location, scale)

    for on_grid, drawn in zip(questions(**grid), questions(**draws), strict=True):
        mean = np.sum(mass * on_grid)
        deviation = np.sqrt(np.sum(mass * (on_grid - mean) ** 2))
        error = deviation / np.sqrt(effective_sample_size(drawn[None]))
        assert abs(drawn.mean() - mean) < 4 * error < 0.08 * deviation
        assert drawn.std() == pytest.approx(deviation, rel=0.05)
        shares = [mass[on_grid < end].sum() for end in np.quantile(drawn, [0.025, 0.975])]
        np.testing.assert_allclose(shares, [0.025, 0.975], atol=0.012)
    if anchored:
        assert not mcmc.get_extra_fields()["diverging"].any()

    # Without its data, the model takes the location and the scale from the draws.
    new_years = Predictive(sea_level_model, {k: v[::20] for k, v in draws.items()})(KEY, None, None)
    beyond = stats.genextreme.sf(4.4, -grid["shape"], grid["location"], grid["scale"])
    assert np.mean(new_years["y"] > 4.4) == pytest.approx(np.sum(mass * beyond), rel=0.1)


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_thirty_basins_have_few_divergences(shared):
    y = nuts_basins.annual_floods(shared, step=3)[:, : nuts_basins.BASINS]
    assert y.shape[1] == 30
    found = nuts_basins.scores(nuts_basins.run_nuts(y, anchored=True, chains=1, draws=200))
    assert found["divergent"] < 1
    assert found["least_ess"] > 20


def test_the_amplitude_is_the_root_mean_square_of_a_smooth():
    x = np.random.default_rng(0).lognormal(8, 1, size=100)
    design = jx.design({"x": x}, location="1", scale="s(x)")

    def model():
        curve = sample_predictor(design, "scale", spread=1e-6, centre=5.0, amplitude=Delta(0.3))
        numpyro.deterministic("curve", curve)

    curves = Predictive(model, num_samples=4000)(KEY)["curve"]
    assert np.sqrt(np.mean((curves - 5) ** 2)) == pytest.approx(0.3, rel=0.04)


def test_a_row_without_its_covariate_is_refused():
    with pytest.warns(jx.DataWarning):
        design = jx.design({"x": RECORD}, scale="x")
    with pytest.raises(jx.InputError, match=r"1 row\(s\) of `design` lack a covariate"):
        sample_predictor(design, "scale", spread=1)


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_a_smooth_scale_is_recovered_at_new_covariates():
    rng = np.random.default_rng(0)
    x, new = rng.uniform(0, 6, 600), np.linspace(0.3, 5.7, 19)
    excess = stats.genpareto.rvs(0.1, 0, np.exp(2 + np.sin(x)), random_state=rng)
    design = jx.design({"x": x}, scale="s(x)")

    def model(design, excess=None):
        log_scale = sample_predictor(design, "scale", centre=2.0, spread=1.0)
        numpyro.deterministic("curve", log_scale)
        shape = numpyro.sample("shape", Normal(0, 0.3))
        numpyro.sample("excess", GPD(jnp.exp(log_scale), shape).to_event(1), obs=excess)

    mcmc = MCMC(NUTS(model), num_warmup=300, num_samples=300, progress_bar=False)
    mcmc.run(KEY, design, excess)
    assert mcmc.get_extra_fields()["diverging"].mean() < 0.02
    curves = Predictive(model, mcmc.get_samples())(KEY, design.at(x=new))["curve"]
    lower, upper = np.quantile(curves, [0.025, 0.975], axis=0)
    truth = 2 + np.sin(new)
    assert np.mean((lower < truth) & (truth < upper)) > 0.8
    assert np.mean(upper - lower) < 0.6
