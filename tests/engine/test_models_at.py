"""Each result's `.model.at`, against `model_at` and its finite differences."""

import dataclasses
import functools

import jax
import numpy as np
import pandas as pd
import pytest

import jaxtremes as jx

RNG = np.random.default_rng(0)
X = RNG.uniform(0, 1, 1500)
DAYS = pd.DataFrame({"x": X, "y": np.sin(4 * X) + (1 + X) * RNG.gumbel(size=len(X))})
SMOOTH = "s(x, k=5)"


def peaks(threshold=3.0, table=DAYS, **options):
    return jx.fit_pot(table, "y", threshold, per_year=100, **options)


FITS = {
    "regression": lambda: jx.fit_regression(DAYS, "y", "gev", location=SMOOTH, scale="x"),
    "maxima": lambda: jx.fit_maxima(DAYS, "y", location=SMOOTH, scale="x"),
    "threshold": lambda: jx.fit_threshold(DAYS, "y", 0.9, location=SMOOTH),
    "peaks over a fitted threshold": lambda: peaks(fitted("threshold"), scale=SMOOTH),
    "peaks over a column": lambda: peaks("x"),
    "peaks with a rate": lambda: peaks(scale="x", rate=SMOOTH),
    "point process": lambda: peaks(location="x"),
    "average": lambda: jx.average_models([peaks(), peaks(scale=SMOOTH)], [1, 1]),
    "automatic": lambda: jx.fit_tail(DAYS, "y", per_year=100),
}
QUICK = {"peaks with a rate"}


@functools.cache
def fitted(name):
    return FITS[name]()


@pytest.mark.filterwarnings("ignore::jaxtremes.CheckWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in FITS]
)
def test_a_loaded_model_has_the_slope_of_finite_differences(name, tmp_path):
    fit, probability = fitted(name), 0.9 if name == "threshold" else 0.99
    jx.save(fit, tmp_path / "fit.jx")
    model = jx.load(tmp_path / "fit.jx").model

    # The model is an argument, so its knots are traced too.
    quantile = jax.value_and_grad(lambda x, model: model.at(x=x).quantile(probability))
    value, slope = jax.jit(quantile)(0.3, model)

    # Over a tiny step, a median of draws has the random slope of its middle draw.
    step, tolerance = (0.02, 0.05) if name == "automatic" else (1e-6, 1e-4)
    below, at, above = fit.model_at({"x": 0.3 + np.array([-step, 0, step])}).quantile(probability)
    assert value == pytest.approx(float(at), rel=1e-9)
    assert slope == pytest.approx(float(above - below) / (2 * step), rel=tolerance)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxtremes.CheckWarning")
@pytest.mark.parametrize("name", ["peaks with a rate", "point process", "automatic"])
def test_return_levels_average_over_the_new_rows(name):
    fit, x = fitted(name), np.array([0.1, 0.2, 0.9])
    level = jax.jit(lambda x: fit.model.at(x=x).return_level(50.0))(x)
    np.testing.assert_allclose(level, fit.model_at({"x": x}).return_level(50.0), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxtremes.CheckWarning")
@pytest.mark.parametrize("answer", ["quantile", "return_level"])
def test_the_slopes_of_a_posterior_median_add_up_to_its_curve(answer):
    model, x = fitted("automatic").model, np.linspace(0.05, 0.95, 31)
    given = 0.999 if answer == "quantile" else 10.0
    curve = jax.value_and_grad(lambda x: getattr(model.at(x=x), answer)(given))
    levels, slopes = jax.jit(lambda x: jax.lax.map(curve, x))(x)
    rises = (slopes[1:] + slopes[:-1]) / 2 * (x[1] - x[0])
    # The median's own steps are rough, so they are taken five at a time. The slopes must be smooth.
    np.testing.assert_allclose(rises.reshape(-1, 5).sum(axis=1), np.diff(levels[::5]), rtol=0.1)
    assert np.abs(np.diff(slopes, 2)).max() < 0.1 * slopes.mean()
    if answer == "return_level":
        assert model.at(x=x[0]).return_period(levels[0]) == pytest.approx(given, rel=1e-6)


def test_other_coefficients_are_kept():
    model = fitted("peaks with a rate").model
    moved = dataclasses.replace(model, coef=2 * model.coef).at(x=0.5)
    np.testing.assert_array_equal(moved.coef, 2 * model.coef)


def test_a_model_without_covariates_refuses_them():
    with pytest.raises(jx.InputError, match="no covariates"):
        peaks().model.at(x=0.3)


@pytest.mark.slow
def test_a_forest_says_why_it_cannot_be_traced():
    threshold = jx.fit_forest_threshold(DAYS, "y", 0.9, trees=25)
    for fit in (threshold, peaks(threshold)):
        with pytest.raises(jx.InputError, match="holds a forest"):
            fit.model.at(x=0.3)
